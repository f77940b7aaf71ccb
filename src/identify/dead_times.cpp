#include "src/identify/dead_times.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "kernels/base/interrupt.hpp"
#include "src/base/quantile.hpp"
#include "src/identify/structure.hpp"

namespace deepcgs::detail {
namespace {

/// Dead times shorter than this are ignored, since they cost a predictor only a few coefficients.
constexpr int kShortestDeadTime = 16;
constexpr int kLongestDeadTime = 320;
/// The order of the predictors that are compared, and so the stride of the coarse search.
constexpr int kSearchOrder = 8;
/// A difference of Akaike's criterion, for each output, that chance seldom gives.
constexpr double kClearDifference = 10;
/// A minimum of the criterion counts as deep once it is this fraction of the way from the
/// criterion's highest value to its lowest.
constexpr double kDeepFraction = 0.7;
/// The delayed input must explain at least kLeastLateGain of the errors' variance. The undelayed
/// input must explain less than kEarlyFraction of what the delayed one does.
constexpr double kLeastLateGain = 0.02;
constexpr double kEarlyFraction = 0.1;
/// The first samples of a response are too weak to detect, so the dead time is shortened by this
/// many samples.
constexpr int kSpareSamples = 3;

/// Returns Akaike's criterion for each dead time of one input, from `first` to `last` in steps of
/// `stride`.
std::vector<double> criteria_of(StandardisedLog& log, const std::vector<int>& rows, int input,
                                int first, int last, int stride) {
  std::vector<double> criteria;
  for (int samples = first; samples <= last; samples += stride) {
    poll_interrupt();
    log.dead_times[input] = samples;
    criteria.push_back(akaike_criteria(log, rows, kSearchOrder).minCoeff());
  }
  return criteria;
}

/// Whether an input also acts before its supposed dead time. The check is needed because a drifting
/// input can match a drift of the outputs at any shift, and because an input may reach one output
/// long after another.
bool acts_sooner(const StandardisedLog& log, const std::vector<int>& rows, int input) {
  const auto criterion = [&](const StandardisedLog& own) {
    return akaike_criteria(own, rows, kSearchOrder).minCoeff();
  };
  StandardisedLog early = log;
  early.dead_times[input] = 0;
  StandardisedLog both = log;
  both.samples.resize(log.samples.rows(), log.channels() + 1);
  both.samples << log.samples.col(input), log.samples;
  both.dead_times.insert(both.dead_times.begin(), 0);
  ++both.inputs;
  const double together = criterion(both);
  const double late_gain = criterion(early) - together;
  return !(late_gain > kLeastLateGain * static_cast<double>(rows.size()) &&
           criterion(log) - together < kEarlyFraction * late_gain);
}

/// Returns the first deep minimum. A periodic input gives a minimum in each period. A square wave
/// gives another in between, at which the gain would have the wrong sign.
int first_deep_minimum(const std::vector<double>& criteria) {
  const auto [least, most] = std::ranges::minmax(criteria);
  const auto last = static_cast<int>(criteria.size()) - 1;
  int k = 0;
  while (k < last && criteria[k] > std::lerp(most, least, kDeepFraction)) ++k;
  while (k < last && criteria[k + 1] < criteria[k]) ++k;
  return k;
}

int dead_time_of(StandardisedLog& log, const std::vector<int>& rows, int input, int longest) {
  const int near =
      kSearchOrder * first_deep_minimum(criteria_of(log, rows, input, 0, longest, kSearchOrder));
  if (near < kShortestDeadTime) return 0;
  const int first = near - kSearchOrder;
  const std::vector<double> fine =
      criteria_of(log, rows, input, first, std::min(near + kSearchOrder, longest), 1);
  // Too short a dead time only costs coefficients, so choose the shortest of those that fit about
  // equally well.
  const double enough = std::ranges::min(fine) + kClearDifference * log.outputs;
  const auto fitting = std::ranges::find_if(fine, [&](double own) { return !(own > enough); });
  log.dead_times[input] = first + static_cast<int>(fitting - fine.begin()) - kSpareSamples;
  return acts_sooner(log, rows, input) ? 0 : log.dead_times[input];
}

}  // namespace

int longest_dead_time(const StandardisedLog& log) {
  // The limit leaves two thirds of the samples for comparing the predictors.
  const double third = quantile_of({log.ages.begin(), log.ages.end()}, 1.0 / 3);
  return static_cast<int>(std::clamp<double>(third - kSearchOrder, 0, kLongestDeadTime));
}

std::vector<int> find_dead_times(StandardisedLog log) {
  std::vector<int> none = log.dead_times;
  const int longest = longest_dead_time(log);
  const int usual_order = longest_order(log);
  if (longest < kShortestDeadTime || usual_order < kSearchOrder) return none;
  std::vector<int> rows = log.rows_for(longest + kSearchOrder);
  for (int input = 0; input < log.inputs; ++input)
    log.dead_times[input] = dead_time_of(log, rows, input, longest);
  const int order = longest_order(log);
  if (log.dead_times == none || order == 0) return none;
  // A predictor of high order may do as well without the dead times.
  rows = log.rows_for(order);
  const double shifted = akaike_criteria(log, rows, order).minCoeff();
  const int unshifted_order = std::min(usual_order, log.window(order));
  std::vector<int> found = std::exchange(log.dead_times, none);
  const double unshifted = akaike_criteria(log, rows, unshifted_order).minCoeff();
  return shifted < unshifted - kClearDifference * log.outputs ? found : none;
}

}  // namespace deepcgs::detail
