#pragma once

// Estimates the probability that each requirement fails. It uses plain Monte Carlo draws, and
// subset simulation where those see too few failures.

#include "src/study/verify/subset_simulation.hpp"

namespace deepcgs::detail {

class FailureProbabilities {
 public:
  static constexpr std::int64_t kLeastBudget = 100;

  FailureProbabilities(VerifiedLoops& loops, double allowed);

  /// Whether the budget is too small for any result to show that the probability is below the
  /// allowed one.
  bool cannot_show_allowed(std::int64_t budget) const;
  /// Spends some of the budget on plain draws, and as much of the rest as the rare failures need.
  void explore(std::int64_t budget);
  /// Adds `count` plain draws, or as many as are left in a file of draws.
  void draw(std::int64_t count);
  Verdict of(std::size_t requirement) const;

 private:
  std::int64_t first_draws(std::int64_t budget) const;
  std::int64_t failures_of(std::size_t requirement) const;
  Estimate plain(std::int64_t failures) const;
  /// Sums the estimates of the requirement's parts. Returns nothing if subset simulation does not
  /// improve on the plain draws.
  std::optional<Estimate> sum_of_parts(std::size_t requirement) const;

  VerifiedLoops& loops_;
  double allowed_;
  std::int64_t draws_ = 0;
  /// The failures of each part. A run counts only for the first part of a requirement that it
  /// fails, so the counts add up to the requirement's.
  std::vector<std::int64_t> failures_;
  std::vector<Estimate> by_subsets_;
};

}  // namespace deepcgs::detail
