#include "src/study/tune/proposals.hpp"

#include <algorithm>
#include <numbers>
#include <numeric>

#include "src/study/statistics/points.hpp"
#include "src/study/statistics/sobol_indices.hpp"
#include "src/study/tune/surrogate.hpp"

namespace deepcgs::detail {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// Fitting a surrogate takes cubic time in its points, so it gets at most this many. If there are
/// more tries, half of the points are the best ones and half are the latest.
constexpr std::size_t kMostPoints = 240;
/// The number of random candidates, of which the most promising is refined. Half of them lie near
/// the best setting so far.
constexpr int kCandidates = 600;
constexpr int kEffectSamples = 500;

Setting setting_at(const TunePlan& plan, const VectorXd& point) {
  Setting setting;
  for (Eigen::Index k = 0; k < point.size(); ++k)
    setting.push_back(plan.ranges[k].value_at(point[k]));
  return setting;
}

VectorXd point_of(const TunePlan& plan, const Setting& setting) {
  VectorXd point(std::ssize(setting));
  for (Eigen::Index k = 0; k < point.size(); ++k) point[k] = plan.ranges[k].fraction_of(setting[k]);
  return point;
}

double quantile_of(std::vector<double> values, double fraction) {
  std::ranges::sort(values);
  return values[static_cast<std::size_t>(fraction * static_cast<double>(values.size() - 1))];
}

/// Replaces each value that is not finite by one that is somewhat worse than the worst finite
/// value.
VectorXd with_failures_worst(VectorXd values) {
  double low = HUGE_VAL;
  double high = -HUGE_VAL;
  for (const double value : values) {
    if (!std::isfinite(value)) continue;
    low = std::min(low, value);
    high = std::max(high, value);
  }
  const double worst = low > high ? 1 : high + std::max(0.2 * (high - low), 0.2);
  for (double& value : values) value = std::isfinite(value) ? value : worst;
  return values;
}

/// The tries in the form that surrogates take.
struct Observations {
  Observations(const TunePlan& plan, const std::vector<Try>& tries) {
    for (const Try& own : tries) {
      if (own.score.is_known() && std::ranges::none_of(own.setting, is_nan)) used.push_back(&own);
    }
    if (used.size() > kMostPoints) {
      std::vector<const Try*> ranked = used;
      std::ranges::stable_sort(ranked, {}, [&](const Try* own) {
        return std::pair(own->score.violation(plan), own->score.objective);
      });
      std::sort(ranked.begin() + kMostPoints / 2, ranked.end(), std::greater());
      used.assign(ranked.begin(), ranked.begin() + kMostPoints);
    }
    points.resize(std::ssize(plan.ranges), std::ssize(used));
    for (Eigen::Index k = 0; k < points.cols(); ++k)
      points.col(k) = point_of(plan, used[k]->setting);
  }

  /// Scores span decades, and only the differences among the good ones matter. They are therefore
  /// mapped to a scale that is linear among the best few, and logarithmic beyond.
  VectorXd warped_scores(const TunePlan& plan) const {
    VectorXd scores(points.cols());
    std::vector<double> finite;
    for (Eigen::Index k = 0; k < scores.size(); ++k) {
      const Score& score = used[k]->score;
      scores[k] = score.failure_rate > plan.failure_rate ? HUGE_VAL : score.objective;
      if (std::isfinite(scores[k])) finite.push_back(scores[k]);
    }
    if (finite.empty()) return with_failures_worst(scores);
    const double least = std::ranges::min(finite);
    std::erase(finite, least);
    const double unit = finite.empty() ? 1 : quantile_of(finite, 0.25) - least;
    return with_failures_worst(((scores.array() - least) / unit).log1p());
  }

  /// Returns each try's excess over the limit, on an asinh scale. It is negative where the limit is
  /// kept.
  VectorXd warped_excesses(const TunePlan& plan, std::size_t limit) const {
    VectorXd excesses(points.cols());
    std::vector<double> sizes;
    for (Eigen::Index k = 0; k < excesses.size(); ++k) {
      excesses[k] = plan.limits[limit].excess(used[k]->score.limited[limit]);
      if (std::isfinite(excesses[k]) && excesses[k] != 0) sizes.push_back(std::abs(excesses[k]));
    }
    const double unit = sizes.empty() ? 1 : quantile_of(sizes, 0.25);
    return with_failures_worst((excesses.array() / unit).asinh());
  }

  std::vector<const Try*> used;
  MatrixXd points;
};

/// The acquisition function. It is the expected improvement on the best setting within the limits,
/// times the probability of keeping those limits.
class Promise {
 public:
  Promise(const TunePlan& plan, const Observations& seen)
      : scores_(seen.warped_scores(plan)), objective_(seen.points, scores_) {
    for (std::size_t k = 0; k < plan.limits.size(); ++k)
      limits_.emplace_back(seen.points, seen.warped_excesses(plan, k));
    for (Eigen::Index k = 0; k < scores_.size(); ++k) {
      if (seen.used[k]->score.violation(plan) == 0) best_ = std::min(best_, scores_[k]);
    }
    if (limits_.empty()) best_ = scores_.minCoeff();
  }

  /// Returns the logarithm at each point, which still has a slope where the function is tiny.
  VectorXd operator()(const MatrixXd& points) const {
    constexpr double kFarTail = -6;
    const auto with_tail = [](double z, const auto& function) {
      const double near = z > kFarTail ? z : kFarTail;
      return std::log(function(near)) - (z * z - near * near) / 2;
    };
    const auto improvement = [](double z) {
      return z * normal_below(z) + std::exp(-z * z / 2) / std::sqrt(2 * std::numbers::pi);
    };
    VectorXd sum = VectorXd::Zero(points.cols());
    if (std::isfinite(best_)) {
      const auto [mean, deviation] = objective_.predict(points);
      for (Eigen::Index k = 0; k < sum.size(); ++k)
        sum[k] = std::log(deviation[k]) + with_tail((best_ - mean[k]) / deviation[k], improvement);
    }
    for (const Surrogate& limit : limits_) {
      const auto [mean, deviation] = limit.predict(points);
      for (Eigen::Index k = 0; k < sum.size(); ++k)
        sum[k] += with_tail(-mean[k] / deviation[k], normal_below);
    }
    return sum;
  }

  void believe(const VectorXd& point) {
    bool kept = true;
    for (Surrogate& limit : limits_) kept = limit.believe(point) <= 0 && kept;
    const double score = objective_.believe(point);
    if (kept) best_ = std::min(best_, score);
  }

 private:
  VectorXd scores_;
  Surrogate objective_;
  std::vector<Surrogate> limits_;
  double best_ = HUGE_VAL;
};

/// Returns candidate points, the most promising first.
std::vector<VectorXd> candidates_for(const Promise& promise, const VectorXd& best,
                                     Sampler& sampler) {
  MatrixXd points = sampler.cube(best.size(), kCandidates);
  for (int k = 0; k < kCandidates / 2; ++k) {
    const double reach = std::pow(10, -1.7 * sampler.uniform());
    points.col(k) = (best.array() + reach * (points.col(k).array() - 0.5)).max(0).min(1);
  }
  const VectorXd promises = promise(points);
  std::vector<int> order(kCandidates);
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, std::greater(), [&](int k) { return promises[k]; });
  std::vector<VectorXd> candidates = {
      minimise([&](const VectorXd& point) { return -promise(point)[0]; }, points.col(order[0]),
               VectorXd::Zero(best.size()), VectorXd::Ones(best.size()), 0.03)};
  for (const int k : order) candidates.emplace_back(points.col(k));
  return candidates;
}

}  // namespace

std::vector<Setting> propose(const TunePlan& plan, const std::vector<Try>& tries,
                             const Setting& own) {
  const auto axes = static_cast<int>(plan.ranges.size());
  const int left = plan.budget - static_cast<int>(tries.size());
  Sampler sampler(plan.seed, tries.size());
  std::vector<Setting> settings;
  const auto add = [&](const Setting& setting) {
    const bool fresh = std::ranges::count(settings, setting) == 0 &&
                       std::ranges::count(tries, setting, &Try::setting) == 0;
    if (fresh) settings.push_back(setting);
    return fresh;
  };
  if (left <= 0) return settings;
  const Observations seen(plan, tries);
  if (seen.used.size() < 2) {
    if (tries.empty()) add(own);
    const int count =
        std::min(std::max({std::min(2 * axes + 6, plan.budget / 3), plan.batch, 3}), left);
    const MatrixXd points = sampler.latin_hypercube(axes, count - std::ssize(settings));
    for (const auto& point : points.colwise()) add(setting_at(plan, point));
    return settings;
  }
  Promise promise(plan, seen);
  const Setting& best = best_of(plan, tries)->setting;
  const VectorXd centre =
      std::ranges::any_of(best, is_nan) ? VectorXd::Constant(axes, 0.5) : point_of(plan, best);
  while (std::ssize(settings) < std::min(plan.batch, left)) {
    if (std::ranges::none_of(candidates_for(promise, centre, sampler),
                             [&](const VectorXd& point) { return add(setting_at(plan, point)); }))
      break;
    promise.believe(point_of(plan, settings.back()));
  }
  return settings;
}

std::vector<double> key_effects(const TunePlan& plan, const std::vector<Try>& tries) {
  const Observations seen(plan, tries);
  if (seen.used.size() < plan.ranges.size() + 3) return {};
  const Surrogate surrogate(seen.points, seen.warped_scores(plan));
  Sampler sampler(plan.seed, 0);
  const MatrixXd first = sampler.cube(seen.points.rows(), kEffectSamples);
  const VectorXd usual = surrogate.predict(first).mean;
  VectorXd effects(first.rows());
  for (Eigen::Index key = 0; key < effects.size(); ++key) {
    MatrixXd moved = first;
    moved.row(key) = sampler.cube(1, kEffectSamples);
    effects[key] = total_effects(usual, surrogate.predict(moved).mean).mean();
  }
  if (!(effects.sum() > 0)) return {};
  effects /= effects.sum();
  return {effects.begin(), effects.end()};
}

}  // namespace deepcgs::detail
