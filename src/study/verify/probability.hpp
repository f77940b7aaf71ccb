#pragma once

// The probability that each requirement fails: from plain draws, and from subset simulation where
// those see too few failures.

#include "src/study/verify/subset_simulation.hpp"

namespace deepcgs::detail {

class FailureProbabilities {
 public:
  static constexpr std::int64_t kLeastBudget = 100;

  FailureProbabilities(VerifiedLoops& loops, double allowed);

  /// Whether no result could show the allowed probability with that budget.
  bool cannot_show_allowed(std::int64_t budget) const;
  /// Spends some of the budget on plain draws, and as much of the rest as the rare failures need.
  void explore(std::int64_t budget);
  /// Adds that many plain draws, or as many as a file of draws has left.
  void draw(std::int64_t count);
  Verdict of(std::size_t requirement) const;

 private:
  std::int64_t first_draws(std::int64_t budget) const;
  std::int64_t failures_of(std::size_t requirement) const;
  Estimate plain(std::int64_t failures) const;
  /// It is empty if subset simulation adds nothing to the plain draws.
  std::optional<Estimate> sum_of_parts(std::size_t requirement) const;

  VerifiedLoops& loops_;
  double allowed_;
  std::int64_t draws_ = 0;
  /// By part. A failure counts for the first part of its requirement that it fails, so they add up.
  std::vector<std::int64_t> failures_;
  std::vector<Estimate> by_subsets_;
};

}  // namespace deepcgs::detail
