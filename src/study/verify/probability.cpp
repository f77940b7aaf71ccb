#include "src/study/verify/probability.hpp"

#include <algorithm>

namespace deepcgs::detail {
namespace {

/// So many failures among plain draws give their probability to about a fifth.
constexpr std::int64_t kEnoughFailures = 100;
/// For one requirement. With less, plain draws say about as much.
constexpr std::int64_t kLeastForSubsets = 1000;

double width_of(const Estimate& estimate) { return estimate.interval[1] / estimate.interval[0]; }

}  // namespace

FailureProbabilities::FailureProbabilities(VerifiedLoops& loops, double allowed)
    : loops_(loops),
      allowed_(allowed),
      failures_(loops.requirements().size()),
      by_subsets_(failures_.size()) {}

// Plain draws assume nothing of the margin's shape, so they show the allowed probability by
// themselves wherever half the budget is enough for that.
std::int64_t FailureProbabilities::first_draws(std::int64_t budget) const {
  const double needed = trials_to_show(allowed_);
  return std::max(budget / 5, 2 * needed <= static_cast<double>(budget)
                                  ? static_cast<std::int64_t>(needed)
                                  : 0);
}

bool FailureProbabilities::cannot_show_allowed(std::int64_t budget) const {
  const DrawFile* file = loops_.laws().file.get();
  const std::int64_t draws = file != nullptr ? std::min(budget, file->values.rows()) : budget;
  return static_cast<double>(draws) < trials_to_show(allowed_) &&
         (file != nullptr ||
          budget - first_draws(budget) < kLeastForSubsets * std::ssize(failures_));
}

void FailureProbabilities::draw(std::int64_t count) {
  const MonteCarloPlan& laws = loops_.laws();
  if (laws.file) count = std::min(count, laws.file->values.rows() - draws_);
  const std::int64_t first = loops_.used();
  loops_.run(count, [&](std::int64_t k) {
    return GivenRun{kAnalyses[VerifyPlan::kProbability],
                    laws.values_at(laws.correlated(normals_of_run(laws, first + k)), draws_ + k),
                    first + k};
  });
  draws_ += count;
  for (std::int64_t run = first; run < first + count; ++run) {
    for (std::size_t k = 0; k < failures_.size(); ++k)
      failures_[k] += loops_.margin(run, k) < 0 ? 1 : 0;
  }
}

void FailureProbabilities::explore(std::int64_t budget) {
  // A file says nothing of what lies between and beyond its rows, so no chain can go there.
  if (loops_.laws().file) return draw(budget);
  const std::int64_t first = loops_.used();
  draw(first_draws(budget));
  std::vector<std::size_t> rare;
  for (std::size_t k = 0; k < failures_.size(); ++k) {
    if (failures_[k] * budget < kEnoughFailures * draws_) rare.push_back(k);
  }
  for (std::int64_t waiting = std::ssize(rare); const std::size_t k : rare) {
    const std::int64_t own = (first + budget - loops_.used()) / waiting--;
    if (own < kLeastForSubsets) return;
    const std::int64_t before = loops_.used();
    const Estimate found = simulate_subsets(loops_, k, first, draws_, own, allowed_);
    if (loops_.used() > before) by_subsets_[k] = found;
  }
}

Verdict FailureProbabilities::of(std::size_t requirement) const {
  const auto failures = static_cast<double>(failures_[requirement]);
  const auto draws = static_cast<double>(draws_);
  const Estimate plain{failures / draws, wilson_interval(failures, draws)};
  const Estimate& subsets = by_subsets_[requirement];
  // The chains can miss a way to fail that the margin gives no sign of, so plain draws overrule
  // them.
  const bool by_subsets =
      plain.interval[0] <= subsets.interval[1] &&
      (subsets.probability > 0 ? width_of(subsets) < width_of(plain)
                               : failures == 0 && plain.interval[1] >= allowed_ &&
                                     subsets.interval[1] < plain.interval[1]);
  const Estimate& chosen = by_subsets ? subsets : plain;
  const bool seen = chosen.probability > 0;
  return {{"probability", seen ? chosen.probability : chosen.interval[1]},
          {"interval", chosen.interval},
          {"is_upper_bound", !seen},
          {"method", by_subsets ? "subset simulation" : "plain draws"},
          {"draws", draws_},
          {"failures", failures_[requirement]}};
}

}  // namespace deepcgs::detail
