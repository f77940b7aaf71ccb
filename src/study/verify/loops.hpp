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

/// The name of the loops that are run again for the report's charts, and of those of subset
/// simulation.
inline constexpr const char* kTrajectoryAnalysis = "trajectory";
inline constexpr const char* kChainAnalysis = "chain";

class VerifiedLoops {
 public:
  /// A loop that stands out, with the value by which it does.
  struct Extreme {
    GivenRun loop;
    double value = HUGE_VAL;
  };

  VerifiedLoops(const StudyFile& study, const VerifyPlan& plan);

  const Setup& setup() const { return *setup_; }
  const MonteCarloPlan& laws() const { return setup_->monte_carlo; }
  const std::vector<Requirement>& requirements() const { return rows_.requirements(); }
  /// The study's own, and then those of every study.
  const Names& metrics() const { return metrics_; }
  bool has_noise() const;
  /// The indices of the drawn values that have a law, and do not come from a file.
  std::vector<Eigen::Index> lawful_draws() const;
  /// The rows of any file of draws, shuffled, since a file may be sorted and the budget short.
  Eigen::Index file_row(std::int64_t k) const {
    return shuffled_rows_[k % std::ssize(shuffled_rows_)];
  }

  /// Takes the result of any run, whether it is resumed or new.
  void add(const RunResult& result);
  void connect(RunOffer offer) { offer_ = std::move(offer); }
  /// Runs make(k) for each k below the count, and returns the number of the first. The others
  /// follow it.
  std::int64_t run(std::int64_t count, const std::function<GivenRun(std::int64_t)>& make);
  /// It is also the number of the next loop.
  std::int64_t used() const { return used_; }
  const std::map<std::string, std::int64_t>& used_by_analysis() const { return by_analysis_; }
  /// The loops whose status is not ok, apart from those of the margins.
  std::int64_t ended_early() const { return ended_early_; }

  /// The analyses follow each part of a requirement by itself, since their units may differ. The
  /// parts of all the requirements are numbered in turn.
  std::size_t parts() const { return first_parts_.back(); }
  std::size_t first_part(std::size_t requirement) const { return first_parts_[requirement]; }
  double margin_of_part(std::int64_t run, std::size_t part) const { return at(run, part); }
  /// The least of the margins from one part to before another, or infinity.
  double least_margin(std::int64_t run, std::size_t first, std::size_t last) const;
  double margin(std::int64_t run, std::size_t requirement) const {
    return least_margin(run, first_part(requirement), first_part(requirement + 1));
  }
  bool passes(std::int64_t run) const { return least_margin(run, 0, parts()) >= 0; }
  /// It is NaN for a run that ended early.
  double metric(std::int64_t run, std::size_t index) const { return at(run, parts() + index); }

  /// The loop of the least margin so far. Where a search is made, it lies within its ranges.
  const Extreme& worst_of_part(std::size_t part) const { return worst_[part]; }
  const Extreme& worst(std::size_t requirement) const;
  /// How many loops beyond those ranges have failed a requirement, not counting the chains.
  std::int64_t failures_beyond_ranges() const { return failures_beyond_ranges_; }
  /// The loops of the plan's population with the least and the greatest value of each metric.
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
  /// In the summary, those of the metrics and of the drawn values.
  std::vector<std::size_t> columns_;
  /// By run, the margins of the parts, the values in those columns, and then 1 if it ended early.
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
