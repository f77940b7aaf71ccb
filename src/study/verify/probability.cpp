#include "src/study/verify/probability.hpp"

#include <algorithm>

namespace deepcgs::detail {
namespace {

/// This many failures among plain draws give the probability to within about 20%.
constexpr std::int64_t kEnoughFailures = 100;
/// The least budget for the subset simulation of one part. With less, plain draws are about as
/// informative.
constexpr std::int64_t kLeastForSubsets = 1000;

double width_of(const Estimate& estimate) { return estimate.interval[1] / estimate.interval[0]; }

/// Whether the chance of seeing this many failures is below 1 in 10,000, given the expected number.
/// The test uses the Chernoff bound.
bool are_too_many(double failures, double expected) {
  return failures > expected &&
         failures * std::log(failures / expected) - failures + expected > std::log(1e4);
}

}  // namespace

FailureProbabilities::FailureProbabilities(VerifiedLoops& loops, double allowed)
    : loops_(loops), allowed_(allowed), failures_(loops.parts()), by_subsets_(failures_.size()) {}

// Plain draws assume nothing about the margin's shape. So if half the budget is enough for them to
// show the allowed probability, they get all the draws that this needs.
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
                    laws.values_at(laws.correlated(normals_of_run(laws, first + k)),
                                   loops_.file_row(draws_ + k)),
                    first + k};
  });
  draws_ += count;
  for (std::int64_t run = first; run < first + count; ++run) {
    for (std::size_t k = 0; k < loops_.requirements().size(); ++k) {
      std::size_t part = loops_.first_part(k);
      while (part < loops_.first_part(k + 1) && loops_.margin_of_part(run, part) >= 0) ++part;
      if (part < loops_.first_part(k + 1)) ++failures_[part];
    }
  }
}

std::int64_t FailureProbabilities::failures_of(std::size_t requirement) const {
  std::int64_t sum = 0;
  for (std::size_t part = loops_.first_part(requirement); part < loops_.first_part(requirement + 1);
       ++part)
    sum += failures_[part];
  return sum;
}

void FailureProbabilities::explore(std::int64_t budget) {
  // A file gives no distribution between or beyond its rows, so subset simulation cannot be used.
  if (loops_.laws().file) return draw(budget);
  const std::int64_t first = loops_.used();
  draw(first_draws(budget));
  // The first part of a requirement, and a part that rarely fails.
  std::vector<std::array<std::size_t, 2>> rare;
  for (std::size_t k = 0; k < loops_.requirements().size(); ++k) {
    for (std::size_t part = loops_.first_part(k); part < loops_.first_part(k + 1); ++part) {
      if (failures_of(k) * budget < kEnoughFailures * draws_)
        rare.push_back({loops_.first_part(k), part});
    }
  }
  for (std::int64_t waiting = std::ssize(rare); const auto& [first_part, part] : rare) {
    const std::int64_t own = (first + budget - loops_.used()) / waiting--;
    if (own < kLeastForSubsets) return;
    const std::int64_t before = loops_.used();
    const Estimate found = simulate_subsets(loops_, first_part, part, first, draws_, own, allowed_);
    if (loops_.used() > before) by_subsets_[part] = found;
  }
}

Estimate FailureProbabilities::plain(std::int64_t failures) const {
  const auto count = static_cast<double>(failures);
  return {count / static_cast<double>(draws_), wilson_interval(count, static_cast<double>(draws_))};
}

// Subset simulation can miss a way of failing that the margin gives no sign of, so its estimate is
// rejected if the plain draws saw too many failures for it.
std::optional<Estimate> FailureProbabilities::sum_of_parts(std::size_t requirement) const {
  Estimate sum{0, {0, 0}};
  bool any = false;
  for (std::size_t part = loops_.first_part(requirement); part < loops_.first_part(requirement + 1);
       ++part) {
    const Estimate own = plain(failures_[part]);
    const Estimate& subsets = by_subsets_[part];
    const bool better =
        !are_too_many(static_cast<double>(failures_[part]),
                      static_cast<double>(draws_) * subsets.interval[1]) &&
        (subsets.probability > 0 ? width_of(subsets) < width_of(own)
                                 : failures_[part] == 0 && subsets.interval[1] < own.interval[1]);
    const Estimate& chosen = better ? subsets : own;
    sum = {sum.probability + chosen.probability,
           {sum.interval[0] + chosen.interval[0],
            std::min(sum.interval[1] + chosen.interval[1], 1.0)}};
    any = any || better;
  }
  return any ? std::optional(sum) : std::nullopt;
}

Verdict FailureProbabilities::of(std::size_t requirement) const {
  const Estimate whole = plain(failures_of(requirement));
  const std::optional<Estimate> sum = sum_of_parts(requirement);
  // Plain draws assume less than subset simulation. If they show that the requirement is met, they
  // give way only to a sharper estimate that shows it too.
  const bool low_enough = whole.interval[1] < allowed_;
  const bool by_subsets =
      sum && (sum->probability > 0
                  ? width_of(*sum) < width_of(whole) && (!low_enough || sum->interval[1] < allowed_)
                  : !low_enough && sum->interval[1] < whole.interval[1]);
  const Estimate chosen = by_subsets ? *sum : whole;
  const bool seen = chosen.probability > 0;
  return {{"probability", seen ? chosen.probability : chosen.interval[1]},
          {"interval", chosen.interval},
          {"is_upper_bound", !seen},
          {"method", by_subsets ? "subset simulation" : "plain draws"},
          {"draws", draws_},
          {"failures", failures_of(requirement)}};
}

}  // namespace deepcgs::detail
