#pragma once

// The splitting's work on one job, between the products.

#include "kernels/solver/splitting/splitting_job.hpp"

namespace deepcgs::detail {

/// About as many columns are non-zero as there are rows, so a job's residual is ‖x − p‖ / √rows,
/// with the rows weighted by MetricView::kGauge. A job settles only below this residual. The value
/// is about a hundredth of the ℓ1 weight, and bounds the error in the multipliers of the non-zero
/// columns.
inline constexpr double kSettled = 1.3e-3;
/// The residual must also be below this fraction of ‖g‖, which matters if a loop's signals are
/// small compared with its data.
inline constexpr double kSettledFraction = 1.5e-3;
/// This amount is added to that limit, to allow for the rounding error when g is zero.
inline constexpr double kSettledAtZero = 1e-5;
/// A column that is zero has a slack, which is the ℓ1 weight minus the magnitude of its multiplier.
/// The residual must also be below this fraction of the mean slack.
inline constexpr double kSettledSlack = 0.02;
/// Without ℓ1 columns the splitting converges in a few iterations, so its tolerance is tightened by
/// this factor.
inline constexpr double kSmoothFraction = 0.1;
/// The search for a start takes at least kLeastStartSweeps, and may be abandoned at
/// kHopelessSweeps.
inline constexpr int kLeastStartSweeps = 20;
inline constexpr int kHopelessSweeps = 40;
/// A column's mean cost counts as at least this fraction of its weight, so that g may be zero.
inline constexpr float kLeastColumnCost = 1e-6F;
/// Two values of W that differ by less than this fraction are equal to within single precision.
inline constexpr double kSingleRounding = 1e-6;
/// Stands in for infinity in single precision, and is small enough that sums do not overflow.
inline constexpr double kVastSingle = 1e30;

DEEPCGS_HD inline double allowed_residual(Shrink shrink, double g_norm, int rows) {
  const double usual = smaller(kSettled, kSettledFraction * g_norm + kSettledAtZero);
  if (shrink.reach == 0) return kSmoothFraction * usual;
  // ρ suits entries of g about as large as the ℓ1 weight. Larger entries, as for a reference that
  // is out of reach, are proportionally further from the optimum at the same residual.
  return usual / larger(1.0, g_norm / (sqrt(static_cast<double>(rows)) * shrink.reach));
}

/// Returns the residual that the columns' slacks allow. The slacks are usually half of the weight,
/// and this limit then has no effect. Under Σg = 1, however, ‖g‖₁ is the same for every g ≥ 0, so
/// gradients far below the weight choose the columns. A job that ignored those gradients would stop
/// with the same bias at every step.
DEEPCGS_HD inline double allowed_by_slack(Shrink shrink, double slacks, const JobArrays& job) {
  const int spare_columns = job.size - 2 * job.rows;
  if (shrink.reach == 0 || spare_columns <= 0) return kInfinity;
  return larger(kSettledSlack * slacks / spare_columns, kSingleRounding * shrink.reach);
}

DEEPCGS_HD inline float single(double value) {
  return static_cast<float>(clamped(value, -kVastSingle, kVastSingle));
}

DEEPCGS_HD inline float row_prox(const JobArrays& job, int i, float t) {
  const float reach = job[SplittingView::kReach][i];
  const float outside =
      t - clamped(t, job[SplittingView::kLower][i], job[SplittingView::kUpper][i]);
  return t - clamped(outside, -reach, reach);
}

/// Forgets the job's state, and leaves the job to the exact paths.
template <class Team>
DEEPCGS_HD void give_up(const Team& team, const JobArrays& job) {
  team.sync();
  for (const int i : team.indices(job.size)) job.t[i] = 0;
  for (const int i : team.indices(job.rows)) job.z[i] = job.targets[i] = 0;
  if (!team.leads()) return;
  job.entry->family = -1;
  job.progress->residual = single(kInfinity);
}

/// Converts the posed problem to the metric's units. A job with bad data is left to the exact
/// paths, which report the fault.
struct LoadJob {
  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const JobArrays& job) const {
    const Problem& posed = job.posed;
    const MetricView& metric = job.metric;
    bool unfit = false;
    bool corrected = false;
    for (const int i : team.indices(job.rows)) {
      const double scale = job.scale[i];
      const double cost = metric.cost_scale * scale;
      const double lower = posed.lower()[i];
      const double upper = posed.upper()[i];
      unfit = unfit || !(lower <= upper) || !(fabs(cost * posed.linear()[i]) < kVastSingle) ||
              (posed.is_penalised(i) && metric[MetricView::kGauge][i] == 0);
      // When a row's target moves, t moves with it, so the row keeps its multiplier and its
      // distance from the target.
      const float target = lower == upper ? single(lower / scale) : 0;
      job.t[i] += target - job.targets[i];
      job.targets[i] = target;
      job[SplittingView::kLower][i] = single(lower / scale);
      job[SplittingView::kUpper][i] = single(upper / scale);
      job[SplittingView::kReach][i] =
          single(cost * posed.weight()[i] / metric[MetricView::kRho][i]);
      job[SplittingView::kLinear][i] = single(cost * posed.linear()[i]);
      for (int k = 0; k <= metric.bandwidth; ++k) {
        const double own = i + k < job.rows ? cost * job.scale[i + k] *
                                                  (k == 0 ? posed.diagonal() : posed.band(k))[i]
                                            : 0;
        const double excess = own - (k == 0 ? metric[MetricView::kDiagonal] : metric.band(k))[i];
        const bool differs = fabs(excess) > kSingleRounding * fabs(own);
        job[SplittingView::kExcess + k][i] = differs ? single(excess) : 0;
        corrected = corrected || differs;
      }
    }
    const double worst =
        team.max(unfit || !is_finite(posed.constant()) ? 2.0 : static_cast<double>(corrected));
    if (worst > 1) return give_up(team, job);
    const int g = job.rows;
    const double reach = is_finite(posed.lower()[g]) ? metric.cost_scale * posed.weight()[g] : 0;
    if (team.leads())
      *job.progress = {{single(reach), single(1 / (1 + metric.cost_scale * posed.diagonal()[g]))},
                       0,
                       worst > 0,
                       0,
                       single(kInfinity)};
  }
};

/// Computes value(k) −= Σ factor(k, back) · value(k − back), for each of the coupled rows in turn,
/// and ends with a barrier.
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

/// Writes the rows of the point. If the job's W is smaller than the metric's, as when weights are
/// blended near a region boundary, the difference is applied to the last z. This amounts to a
/// proximal term, and does not change the optimum.
template <class Team>
DEEPCGS_HD void reflect_rows(const Team& team, const JobArrays& job) {
  const MetricView& metric = job.metric;
  float* point = job.point;
  for (const int i : team.indices(job.rows))
    point[i] = metric[MetricView::kRho][i] * (2 * row_prox(job, i, job.t[i]) - job.t[i]) -
               job[SplittingView::kLinear][i];
  if (job.progress->corrected) {
    team.sync();
    for (const int i : team.indices(job.rows)) {
      point[i] -= job[SplittingView::kExcess][i] * job.z[i];
      for (int k = 1; k <= metric.bandwidth; ++k) {
        const float* band = job[SplittingView::kExcess + k];
        if (i + k < job.rows) point[i] -= band[i] * job.z[i + k];
        if (i >= k) point[i] -= band[i - k] * job.z[i - k];
      }
    }
  }
  team.sync();
  const int first = metric.first_coupled;
  substitute(
      team, metric, [&](int k) -> float& { return point[first + k]; },
      [&](int k, int back) { return metric.factor(back)[first + k - back]; });
  for (const int i : team.indices(job.rows)) point[i] *= metric[MetricView::kInversePivot][i];
}

/// Writes the whole point from t, and pads it with zeros.
struct Reflect {
  int stride;

  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const JobArrays& job) const {
    const Shrink shrink = job.progress->shrink;
    for (const int i : team.indices(job.rows, job.size))
      job.point[i] = 2 * shrink.prox(job.t[i]) - job.t[i];
    for (const int i : team.indices(job.size, stride)) job.point[i] = 0;
    reflect_rows(team, job);
  }
};

/// Runs after the projection. It recovers z, updates the rows of t, and writes the rows of the next
/// point.
struct AdvanceRows {
  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const JobArrays& job) const {
    const MetricView& metric = job.metric;
    float* z = job.z;
    for (const int i : team.indices(job.rows))
      z[i] = job.point[i] * metric[MetricView::kInversePivot][i];
    team.sync();
    const int top = metric.last_coupled - 1;
    substitute(
        team, metric, [&](int k) -> float& { return z[top - k]; },
        [&](int k, int back) { return metric.factor(back)[top - k]; });
    for (const int i : team.indices(job.rows))
      job.t[i] += kOverRelaxation * (z[i] - row_prox(job, i, job.t[i]));
    reflect_rows(team, job);
  }
};

struct RememberT {
  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const JobArrays& job) const {
    for (const int i : team.indices(job.size)) job.earlier_t[i] = job.t[i];
  }
};

/// Settles the job with the present point, whose rows satisfy their hard bounds. No multipliers are
/// stored.
template <class Team>
DEEPCGS_HD void store_rows(const Team& team, const JobArrays& job, Status status) {
  for (const int i : team.indices(job.rows)) {
    const Problem& posed = job.posed;
    // At an active bound, z is only near the bound. t lies beyond it by the multiplier, so clamping
    // t gives the bound exactly.
    const double value =
        (row_prox(job, i, job.t[i]) == job.t[i] ? job.z[i] : job.t[i]) * job.scale[i];
    job.solution.x()[i] = is_finite(posed.weight()[i])
                              ? job.z[i] * job.scale[i]
                              : clamped(value, posed.lower()[i], posed.upper()[i]);
  }
  for (const int i : team.indices(job.rows, job.size))
    job.solution.x()[i] = job.progress->shrink.prox(job.t[i]) * job.scale[i];
  team.sync();
  if (team.leads()) {
    *job.outcome = {status, Path::splitting, job.progress->iterations};

    job.entry->settled = true;
  }
}

/// Decides whether the search for a start ends. Its residual is the square root of the mean squared
/// change in t divided by the mean cost of a column. `moves` is the sum of the squared changes.
DEEPCGS_HD inline void judge_start(const JobArrays& job, float moves, float g_sum) {
  JobProgress& progress = *job.progress;
  const auto columns = static_cast<float>(job.size - job.rows);
  progress.column_cost = progress.shrink.reach * larger(g_sum / columns, kLeastColumnCost);
  progress.residual = sqrtf(moves / (columns * progress.column_cost)) / kOverRelaxation;
  const int sweeps = progress.iterations;
  if ((sweeps >= kLeastStartSweeps && !(progress.residual >= job.start.settled)) ||
      (sweeps == kHopelessSweeps && progress.residual > job.start.hopeless) ||
      sweeps >= job.start.most_sweeps)
    job.entry->family = -1;
}

/// Applies the splitting's stop test to the change in t since RememberT.
struct JudgeJob {
  int iterations;

  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const JobArrays& job) const {
    const Shrink shrink = job.progress->shrink;
    const auto squared_move = [&](int i) {
      return (job.t[i] - job.earlier_t[i]) * (job.t[i] - job.earlier_t[i]);
    };
    float moves = 0;
    float weights = 0;
    float slacks = 0;
    float g_sum = 0;
    for (const int i : team.indices(job.rows))
      moves += job.metric[MetricView::kGauge][i] * squared_move(i);
    for (const int i : team.indices(job.rows, job.size)) {
      moves += squared_move(i);
      slacks += larger(shrink.reach - fabsf(job.t[i]), 0.0F);
      weights += shrink.prox(job.t[i]) * shrink.prox(job.t[i]);
      g_sum += fabsf(shrink.prox(job.t[i]));
    }
    if (team.leads()) job.progress->iterations += iterations;
    if (job.start.most_sweeps > 0) {
      moves = single(team.sum(moves));
      g_sum = single(team.sum(g_sum));
      if (team.leads()) judge_start(job, moves, g_sum);
      return;
    }
    const double residual = sqrt(team.sum(moves) / job.rows) / kOverRelaxation;
    const double allowed = smaller(allowed_residual(shrink, sqrt(team.sum(weights)), job.rows),
                                   allowed_by_slack(shrink, team.sum(slacks), job));
    if (!is_finite(residual + allowed)) return give_up(team, job);
    if (residual <= allowed) store_rows(team, job, Status::inaccurate);
  }
};

/// Ends a job whose time is up.
struct CutShort {
  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const JobArrays& job) const {
    store_rows(team, job, Status::time_limit);
  }
};

/// Updates the state of a job that the exact paths took over, since their optimum is the
/// splitting's fixed point. If they ran out of time, the splitting's own rows become the answer.
struct LearnFromExact {
  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const JobArrays& job) const {
    if (job.outcome->status == Status::time_limit && job.entry->family >= 0) {
      team.sync();
      return store_rows(team, job, Status::time_limit);
    }
    if (!job.outcome->can_start_warm()) return give_up(team, job);
    for (const int i : team.indices(job.size)) {
      const double x = job.solution.x()[i] / job.scale[i];
      const double force = job.metric.cost_scale * job.scale[i] * job.solution.multiplier()[i];
      if (i < job.rows) {
        job.z[i] = single(x);
        const double lower = job.posed.lower()[i];
        job.targets[i] = lower == job.posed.upper()[i] ? single(lower / job.scale[i]) : 0;
      }
      job.t[i] =
          single(i < job.rows ? x + force / job.metric[MetricView::kRho][i]
                              : x + force + job.metric.cost_scale * job.posed.diagonal()[i] * x);
    }
  }
};

}  // namespace deepcgs::detail
