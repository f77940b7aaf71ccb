#pragma once

// The splitting's work on one lane, between the products.

#include "kernels/solver/splitting/lane.hpp"

namespace deepcgs::detail {

/// About as many columns are in use as there are rows, so a lane is judged by ‖x − p‖ / √rows, with
/// the rows weighed by their gauge. It has settled below this, which is about a hundredth of the ℓ1
/// weight, and so bounds the error in those columns' multipliers.
inline constexpr double kSettled = 1.3e-3;
/// It must also be below this share of ‖g‖, for a loop whose signals are small beside its data,
inline constexpr double kSettledShare = 1.5e-3;
/// unless it is down to the rounding error of a g that is zero.
inline constexpr double kSettledAtZero = 1e-5;
/// A column that is out of use stays out by its slack, the ℓ1 weight less the force on it. The
/// residual must be below this share of the mean slack too.
inline constexpr double kSettledSlack = 0.02;
/// Without ℓ1 columns it converges in a few iterations, and can afford this share of all that.
inline constexpr double kSmoothShare = 0.1;
/// Two values of W that differ by less than this share are one, rounded to single precision.
inline constexpr double kSingleRounding = 1e-6;
/// Stands in for infinity, with room to be added to.
inline constexpr double kVastSingle = 1e30;

DEEPCGS_HD inline double allowed_residual(Shrink shrink, double g_norm, int rows) {
  const double usual = smaller(kSettled, kSettledShare * g_norm + kSettledAtZero);
  if (shrink.reach == 0) return kSmoothShare * usual;
  // ρ suits entries of g about as large as the ℓ1 weight. Larger ones, as for a reference out of
  // reach, have that much further to drift at the same residual.
  return usual / larger(1.0, g_norm / (sqrt(static_cast<double>(rows)) * shrink.reach));
}

/// The slacks are usually half of the weight, and then this does not bind. But where the rows hold
/// Σg at 1, ‖g‖₁ is the same for every g ≥ 0. Forces far below the weight then choose the columns,
/// and a lane that ignored them would stop short on the same side at every step.
DEEPCGS_HD inline double allowed_by_slack(Shrink shrink, double slacks, const LaneArrays& lane) {
  const int spare_columns = lane.size - 2 * lane.rows;
  if (shrink.reach == 0 || spare_columns <= 0) return kInfinity;
  return larger(kSettledSlack * slacks / spare_columns, kSingleRounding * shrink.reach);
}

DEEPCGS_HD inline float single(double value) {
  return static_cast<float>(clamped(value, -kVastSingle, kVastSingle));
}

DEEPCGS_HD inline float row_prox(const LaneArrays& lane, int i) {
  const float t = lane.t[i];
  const float reach = lane[SplittingView::kReach][i];
  const float outside =
      t - clamped(t, lane[SplittingView::kLower][i], lane[SplittingView::kUpper][i]);
  return t - clamped(outside, -reach, reach);
}

/// Forgets the lane's state, and leaves its job to the exact paths.
template <class Team>
DEEPCGS_HD void give_up(const Team& team, const LaneArrays& lane) {
  team.sync();
  for (const int i : team.share(lane.size)) lane.t[i] = 0;
  for (const int i : team.share(lane.rows)) lane.z[i] = lane.targets[i] = 0;
  if (team.leads()) lane.job->family = -1;
}

/// Brings the posed problem to the metric's units. Bad data are left for the exact paths to name.
struct LoadLane {
  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const LaneArrays& lane) const {
    const Problem& posed = lane.posed;
    const MetricView& metric = lane.metric;
    bool unfit = false;
    bool corrected = false;
    for (const int i : team.share(lane.rows)) {
      const double scale = lane.scale[i];
      const double cost = metric.cost_scale * scale;
      const double lower = posed.lower()[i];
      const double upper = posed.upper()[i];
      const bool penalised = posed.weight()[i] > 0 && (lower > -kInfinity || upper < kInfinity);
      unfit = unfit || !(lower <= upper) || !(fabs(cost * posed.linear()[i]) < kVastSingle) ||
              (penalised && metric[MetricView::kGauge][i] == 0);
      // A row keeps its multiplier and its miss when its target moves.
      const float target = lower == upper ? single(lower / scale) : 0;
      lane.t[i] += target - lane.targets[i];
      lane.targets[i] = target;
      lane[SplittingView::kLower][i] = single(lower / scale);
      lane[SplittingView::kUpper][i] = single(upper / scale);
      lane[SplittingView::kReach][i] =
          single(cost * posed.weight()[i] / metric[MetricView::kRho][i]);
      lane[SplittingView::kLinear][i] = single(cost * posed.linear()[i]);
      for (int k = 0; k <= metric.bandwidth; ++k) {
        const double own = i + k < lane.rows ? cost * lane.scale[i + k] *
                                                   (k == 0 ? posed.diagonal() : posed.band(k))[i]
                                             : 0;
        const double excess = own - (k == 0 ? metric[MetricView::kDiagonal] : metric.band(k))[i];
        const bool differs = fabs(excess) > kSingleRounding * fabs(own);
        lane[SplittingView::kExcess + k][i] = differs ? single(excess) : 0;
        corrected = corrected || differs;
      }
    }
    const double worst =
        team.max(unfit || !is_finite(posed.constant()) ? 2.0 : static_cast<double>(corrected));
    if (worst > 1) return give_up(team, lane);
    const int g = lane.rows;
    const double reach = is_finite(posed.lower()[g]) ? metric.cost_scale * posed.weight()[g] : 0;
    if (team.leads())
      *lane.progress = {
          {single(reach), single(1 / (1 + metric.cost_scale * posed.diagonal()[g]))}, 0, worst > 0};
  }
};

/// value(k) −= Σ factor(k, back) · value(k − back), for each of the coupled rows in turn.
/// Synchronises after.
template <class Team, class Value, class Factor>
DEEPCGS_HD void substitute(const Team& team, const MetricView& metric, const Value& value,
                           const Factor& factor) {
  const int count = metric.last_coupled - metric.first_coupled;
  if constexpr (!Team::kAlone) {
    if (metric.bandwidth == 1)
      return team.template recur<float>(count, value, [&](int k) { return factor(k, 1); });
  }
  if (team.leads() && count > 0) {
    float last = value(0);
    for (int k = 1; k < count; ++k) {
      float rest = value(k);
      for (int back = 2; back <= smaller(metric.bandwidth, k); ++back)
        rest -= factor(k, back) * value(k - back);
      value(k) = last = rest - factor(k, 1) * last;
    }
  }
  team.sync();
}

/// Writes the rows of the point. Where the lane's W is below the metric's, as in a band, the
/// difference acts on the last z. That is a proximal term, and leaves the optimum as it is.
template <class Team>
DEEPCGS_HD void reflect_rows(const Team& team, const LaneArrays& lane) {
  const MetricView& metric = lane.metric;
  float* point = lane.point;
  for (const int i : team.share(lane.rows))
    point[i] = metric[MetricView::kRho][i] * (2 * row_prox(lane, i) - lane.t[i]) -
               lane[SplittingView::kLinear][i];
  if (lane.progress->corrected) {
    team.sync();
    for (const int i : team.share(lane.rows)) {
      point[i] -= lane[SplittingView::kExcess][i] * lane.z[i];
      for (int k = 1; k <= metric.bandwidth; ++k) {
        const float* band = lane[SplittingView::kExcess + k];
        if (i + k < lane.rows) point[i] -= band[i] * lane.z[i + k];
        if (i >= k) point[i] -= band[i - k] * lane.z[i - k];
      }
    }
  }
  team.sync();
  const int first = metric.first_coupled;
  substitute(
      team, metric, [&](int k) -> float& { return point[first + k]; },
      [&](int k, int back) { return metric.factor(back)[first + k - back]; });
  for (const int i : team.share(lane.rows)) point[i] *= metric[MetricView::kInversePivot][i];
}

/// Writes the whole point from t, and pads it with zeros.
struct Reflect {
  int stride;

  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const LaneArrays& lane) const {
    const Shrink shrink = lane.progress->shrink;
    for (const int i : team.share(lane.rows, lane.size))
      lane.point[i] = 2 * shrink.prox(lane.t[i]) - lane.t[i];
    for (const int i : team.share(lane.size, stride)) lane.point[i] = 0;
    reflect_rows(team, lane);
  }
};

/// Follows the projection: recovers z, moves the rows of t, and writes those of the next point.
struct AdvanceRows {
  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const LaneArrays& lane) const {
    const MetricView& metric = lane.metric;
    float* z = lane.z;
    for (const int i : team.share(lane.rows))
      z[i] = lane.point[i] * metric[MetricView::kInversePivot][i];
    team.sync();
    const int top = metric.last_coupled - 1;
    substitute(
        team, metric, [&](int k) -> float& { return z[top - k]; },
        [&](int k, int back) { return metric.factor(back)[top - k]; });
    for (const int i : team.share(lane.rows))
      lane.t[i] += kOverRelaxation * (z[i] - row_prox(lane, i));
    reflect_rows(team, lane);
  }
};

struct RememberT {
  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const LaneArrays& lane) const {
    for (const int i : team.share(lane.size)) lane.earlier_t[i] = lane.t[i];
  }
};

/// Settles the job with the present point, whose rows keep their hard bounds. It stores no
/// multipliers.
template <class Team>
DEEPCGS_HD void store_rows(const Team& team, const LaneArrays& lane, Status status) {
  for (const int i : team.share(lane.rows)) {
    const Problem& posed = lane.posed;
    // At a bound t is beyond it by the multiplier, and z only near it.
    const double value = (row_prox(lane, i) == lane.t[i] ? lane.z[i] : lane.t[i]) * lane.scale[i];
    lane.solution.x()[i] = is_finite(posed.weight()[i])
                               ? lane.z[i] * lane.scale[i]
                               : clamped(value, posed.lower()[i], posed.upper()[i]);
  }
  for (const int i : team.share(lane.rows, lane.size))
    lane.solution.x()[i] = lane.progress->shrink.prox(lane.t[i]) * lane.scale[i];
  team.sync();
  if (team.leads()) {
    *lane.outcome = {status, Path::splitting, lane.progress->iterations};

    lane.job->settled = true;
  }
}

/// Tests the last iteration's move, which follows RememberT.
struct JudgeLane {
  int iterations;

  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const LaneArrays& lane) const {
    const Shrink shrink = lane.progress->shrink;
    const auto squared_move = [&](int i) {
      return (lane.t[i] - lane.earlier_t[i]) * (lane.t[i] - lane.earlier_t[i]);
    };
    float moves = 0;
    float weights = 0;
    float slacks = 0;
    for (const int i : team.share(lane.rows))
      moves += lane.metric[MetricView::kGauge][i] * squared_move(i);
    for (const int i : team.share(lane.rows, lane.size)) {
      moves += squared_move(i);
      slacks += larger(shrink.reach - fabsf(lane.t[i]), 0.0F);
      weights += shrink.prox(lane.t[i]) * shrink.prox(lane.t[i]);
    }
    const double residual = sqrt(team.sum(moves) / lane.rows) / kOverRelaxation;
    const double allowed = smaller(allowed_residual(shrink, sqrt(team.sum(weights)), lane.rows),
                                   allowed_by_slack(shrink, team.sum(slacks), lane));
    if (team.leads()) lane.progress->iterations += iterations;
    if (!is_finite(residual + allowed)) return give_up(team, lane);
    if (residual <= allowed) store_rows(team, lane, Status::inaccurate);
  }
};

/// Ends a lane whose time is up.
struct CutShort {
  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const LaneArrays& lane) const {
    store_rows(team, lane, Status::time_limit);
  }
};

/// For a lane that the exact paths took over. Their optimum is the splitting's fixed point, and if
/// they ran out of time, the splitting's own rows are better than none.
struct LearnFromExact {
  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const LaneArrays& lane) const {
    if (lane.outcome->status == Status::time_limit && lane.job->family >= 0) {
      team.sync();
      return store_rows(team, lane, Status::time_limit);
    }
    if (!lane.outcome->can_start_warm()) return give_up(team, lane);
    for (const int i : team.share(lane.size)) {
      const double x = lane.solution.x()[i] / lane.scale[i];
      const double force = lane.metric.cost_scale * lane.scale[i] * lane.solution.multiplier()[i];
      if (i < lane.rows) {
        lane.z[i] = single(x);
        const double lower = lane.posed.lower()[i];
        lane.targets[i] = lower == lane.posed.upper()[i] ? single(lower / lane.scale[i]) : 0;
      }
      lane.t[i] =
          single(i < lane.rows ? x + force / lane.metric[MetricView::kRho][i]
                               : x + force + lane.metric.cost_scale * lane.posed.diagonal()[i] * x);
    }
  }
};

}  // namespace deepcgs::detail
