#pragma once

// The closed loops of a verification, numbered in the order in which the analyses ask for them.
// What an analysis asks for depends only on the study and on earlier results. So a verification
// resumes by starting again, and finds its earlier loops in the folder.

#include <nlohmann/json.hpp>

#include "src/study/results/result_rows.hpp"
#include "src/study/run/cluster.hpp"
#include "src/study/verify/plan.hpp"

namespace deepcgs::detail {

/// The content of verdict.json, or a part of it. docs/verify.md describes its keys.
using Verdict = nlohmann::ordered_json;

/// The analysis names of the loops that are run again for the report's charts, and of the loops of
/// subset simulation.
inline constexpr const char* kTrajectoryAnalysis = "trajectory";
inline constexpr const char* kChainAnalysis = "chain";

class VerifiedLoops {
 public:
  /// The loop with the least value of some quantity, and that value.
  struct Extreme {
    GivenRun loop;
    double value = HUGE_VAL;
  };

  VerifiedLoops(const StudyFile& study, const VerifyPlan& plan);

  const Setup& setup() const { return *setup_; }
  const MonteCarloPlan& laws() const { return setup_->monte_carlo; }
  const std::vector<Requirement>& requirements() const { return rows_.requirements(); }
  /// The study's own metrics, followed by the built-in ones.
  const Names& metrics() const { return metrics_; }
  bool has_noise() const;
  /// The indices of the drawn values that come from a distribution, and not from a file.
  std::vector<Eigen::Index> lawful_draws() const;
  /// Returns the k-th row to use from the file of draws. The rows are shuffled, since the file may
  /// be sorted and the budget may not cover it.
  Eigen::Index file_row(std::int64_t k) const {
    return shuffled_rows_[k % std::ssize(shuffled_rows_)];
  }

  /// Takes the result of any run, whether it is resumed or new.
  void add(const RunResult& result);
  void connect(RunOffer offer) { offer_ = std::move(offer); }
  /// Runs the loop make(k) for each k below `count`. The loops get consecutive run numbers, and the
  /// first is returned.
  std::int64_t run(std::int64_t count, const std::function<GivenRun(std::int64_t)>& make);
  /// The number of loops so far, which is also the run number of the next.
  std::int64_t used() const { return used_; }
  const std::map<std::string, std::int64_t>& used_by_analysis() const { return by_analysis_; }
  /// The number of loops whose status is not ok, apart from those that find the margins.
  std::int64_t ended_early() const { return ended_early_; }

  /// The analyses treat each part of a requirement separately, since their units may differ. The
  /// parts of all the requirements are numbered consecutively.
  std::size_t parts() const { return first_parts_.back(); }
  std::size_t first_part(std::size_t requirement) const { return first_parts_[requirement]; }
  double margin_of_part(std::int64_t run, std::size_t part) const { return at(run, part); }
  /// The least margin of the parts from `first` to `last` − 1, or infinity if there are none.
  double least_margin(std::int64_t run, std::size_t first, std::size_t last) const;
  double margin(std::int64_t run, std::size_t requirement) const {
    return least_margin(run, first_part(requirement), first_part(requirement + 1));
  }
  bool passes(std::int64_t run) const { return least_margin(run, 0, parts()) >= 0; }
  /// The value is NaN for a run that ended early.
  double metric(std::int64_t run, std::size_t index) const { return at(run, parts() + index); }

  /// The loop with the least margin so far. If the plan has a worst-case search, only loops within
  /// the searched ranges count.
  const Extreme& worst_of_part(std::size_t part) const { return worst_[part]; }
  const Extreme& worst(std::size_t requirement) const;
  /// The number of loops outside the searched ranges that failed a requirement, apart from those of
  /// subset simulation.
  std::int64_t failures_beyond_ranges() const { return failures_beyond_ranges_; }
  /// The loops of VerifyPlan::population() with the least and the greatest value of each metric.
  const std::vector<Extreme>& extremes() const { return extremes_; }

 private:
  std::size_t width() const { return parts() + columns_.size() + 1; }
  double at(std::int64_t run, std::size_t column) const { return table_[run * width() + column]; }
  void note(std::int64_t run, const GivenRun& loop);
  void require_stored(std::int64_t run, const GivenRun& loop) const;

  const Setup* setup_;
  const VerifyPlan* plan_;
  SummaryRows rows_;
  Names metrics_;
  std::vector<std::size_t> first_parts_{0};
  std::vector<Eigen::Index> shuffled_rows_;
  /// The summary's columns of the metrics, and then of the drawn values.
  std::vector<std::size_t> columns_;
  /// A row for each run. It holds the margins of the parts, the values in columns_, and then 1 if
  /// the run ended early.
  std::vector<double> table_;
  RunOffer offer_;
  std::int64_t used_ = 0;
  std::int64_t ended_early_ = 0;
  std::int64_t failures_beyond_ranges_ = 0;
  std::map<std::string, std::int64_t> by_analysis_;
  std::vector<Extreme> worst_;
  std::vector<Extreme> extremes_;
};

}  // namespace deepcgs::detail
