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
  /// Describes the study's own runs, or given runs. Throws InputError if a requirement cannot be
  /// computed from the columns, or if a metric has the name of another column.
  explicit SummaryRows(const StudyFile& study, bool of_given_runs = false);

  const Names& columns() const { return columns_; }
  const std::vector<Requirement>& requirements() const { return requirements_; }
  /// The first line of summary.csv, with its line feed.
  std::string header() const;
  /// Returns the margins of the parts of each requirement. `result` needs only the columns that
  /// precede the margins.
  std::vector<std::vector<double>> margins_of(const RunResult& result) const;
  /// Returns a run's result, without a trajectory. Values that the outcome lacks are NaN.
  RunResult result_of(std::int64_t run, const std::string& method, const Eigen::RowVectorXd& drawn,
                      const LoopOutcome& outcome, const GivenRun* given = nullptr) const;

  /// Builds a result, without costs, from the current row of another study's summary. Returns
  /// nothing if that row lacks a value that a requirement reads.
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
