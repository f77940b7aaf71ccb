#pragma once

// The columns of summary.csv and of the trajectories.

#include "src/sim/loop_audit.hpp"
#include "src/study/config/given_run.hpp"
#include "src/study/config/requirements.hpp"
#include "src/study/config/study_file.hpp"
#include "src/study/results/result_folder.hpp"

namespace deepcgs::detail {

class SummaryRows {
 public:
  /// For the study's own runs, or for given ones. Throws InputError for a requirement that its
  /// columns do not serve, and for a metric that has a column's name.
  explicit SummaryRows(const StudyFile& study, bool of_given_runs = false);

  const Names& columns() const { return columns_; }
  const std::vector<Requirement>& requirements() const { return requirements_; }
  /// The first line of summary.csv, with its line feed.
  std::string header() const;
  /// For each requirement, the margins of its parts. The result needs only the columns before them.
  std::vector<std::vector<double>> margins_of(const RunResult& result) const;
  /// A run's row, with no trajectory. What is missing of the outcome counts as NaN.
  RunResult result_of(std::int64_t run, const std::string& method, const Eigen::RowVectorXd& drawn,
                      const LoopOutcome& outcome, const GivenRun* given = nullptr) const;

  /// The same from the present row of another study's summary, without costs. It is empty if that
  /// lacks a value that is needed.
  std::optional<RunResult> result_from(std::int64_t run, const CsvReader& earlier) const;

 private:
  /// Completes a row with its margins.
  void judge(RunResult& result) const;

  const StudyFile* study_;
  Names columns_;
  std::size_t first_metric_ = 0;
  std::size_t audit_column_ = 0;
  std::vector<Requirement> requirements_;
};

std::string trajectory_csv(const Setup& setup, const ScenarioTables& tables,
                           const LoopOutcome& outcome);

}  // namespace deepcgs::detail
