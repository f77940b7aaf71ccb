#pragma once

// Turns the splitting's vector t into a start for the interior-point method. The splitting's point
// is the penalties' proximal point of t. With their barriers in place of the penalties, that point
// is interior, and each of its pairs has the same product.

#include "kernels/solver/splitting/stages.hpp"

namespace deepcgs::detail {

/// Beyond this residual, the usual cold start is the better one.
inline constexpr double kUnsettledStart = 0.15;
/// The barrier parameter is the mean cost of a column times (kLeastBarrier + kBarrierPerResidual ·
/// residual).
inline constexpr double kLeastBarrier = 0.01;
inline constexpr double kBarrierPerResidual = 5;

/// A failed start uses up iterations and time that the following solve may need. A start is
/// therefore tried only with no time limit and a generous iteration limit.
inline bool has_room_for_start(const SolverSettings& settings) {
  constexpr int kLeastIterations = 100;
  return settings.max_iterations >= kLeastIterations && !is_finite(settings.time_limit);
}

/// Whether the columns have a plain ℓ1 penalty, which is what the rules of a start are made for.
DEEPCGS_HD inline bool suits_start(const Shape& shape, int columns, const Problem& problem) {
  const int g = shape.rows;
  for (int j = 1; j < columns; ++j) {
    if (problem.weight()[g + j] != problem.weight()[g]) return false;
  }
  return shape.row_form && shape.columns > g && problem.lower()[g] == 0 &&
         problem.upper()[g] == 0 && problem.weight()[g] > 0 && is_finite(problem.weight()[g]) &&
         problem.diagonal()[g] == 0;
}

/// The x and the multiplier of a coordinate's barrier that give x + multiplier / rho = t.
struct BarrierProx {
  double x;
  double multiplier = 0;

  /// The two slacks of a pair are found by alternating between them, since the far one has little
  /// effect on the near one.
  DEEPCGS_HD BarrierProx(double t, double lower, double upper, double weight, double rho, double mu)
      : x(t) {
    constexpr int kTurns = 2;
    if (weight == 0 || (lower == -kInfinity && upper == kInfinity)) return;
    double excess = 0;
    if (is_finite(weight)) {
      const double outside = t - clamped(t, lower, upper);
      double near = 0;
      double far = mu / (2 * weight);
      for (int turn = 0; turn < kTurns; ++turn) {
        near = positive_root(fabs(outside) + far - weight / rho, mu / rho);
        far = mu / larger(2 * weight - mu / near, weight);
      }
      excess = copysign(near - far, outside);
      multiplier = copysign(weight - mu / near, outside);
    }
    if (lower == upper) {
      x = lower + excess;
      if (!is_finite(weight)) multiplier = rho * (t - x);
      return;
    }
    const bool low = t - lower < upper - t;
    const double inside = low ? t - excess - lower : upper - t + excess;
    const double width = upper - lower;
    double near = 0;
    for (int turn = 0; turn < kTurns; ++turn)
      near = smaller(positive_root(inside - mu / (rho * (width - near)), mu / rho), width / 2);
    x = (low ? lower + near : upper - near) + excess;
    if (excess == 0) multiplier = (low ? -mu : mu) * (1 / near - 1 / (width - near));
  }

 private:
  /// Returns the positive root s of s (s − difference) = product.
  DEEPCGS_HD static double positive_root(double difference, double product) {
    const double major = 0.5 * (fabs(difference) + sqrt(difference * difference + 4 * product));
    return difference > 0 ? major : product / major;
  }
};

/// Writes the start of a job whose sweeps have ended. The solution is left unchanged if their
/// residual is too large.
struct WriteStart {
  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const JobArrays& job) const {
    const JobProgress progress = *job.progress;
    if (team.leads()) job.entry->family = -1;
    if (!(progress.residual <= kUnsettledStart)) return;
    const Problem& posed = job.posed;
    const double mu =
        progress.column_cost * (kLeastBarrier + kBarrierPerResidual * progress.residual);
    for (const int i : team.indices(job.size)) {
      const double scale = job.scale[i];
      const double cost = job.metric.cost_scale * scale;
      const double rho = i < job.rows ? job.metric[MetricView::kRho][i] : 1;
      const BarrierProx prox(job.t[i], posed.lower()[i] / scale, posed.upper()[i] / scale,
                             cost * posed.weight()[i], rho, mu);
      const bool free = i < job.rows && job.metric[MetricView::kGauge][i] == 0;
      job.solution.x()[i] = (free ? job.z[i] : prox.x) * scale;
      job.solution.multiplier()[i] = prox.multiplier / cost;
      if (i < job.rows) job.solution.y()[i] = projected_y(job, i) / cost;
    }
    if (!team.leads()) return;
    Outcome start{Status::inaccurate};
    start.gap = mu / job.metric.cost_scale;
    if (job.entry->warm && job.outcome->can_start_warm())
      start.distant_solves = job.outcome->distant_solves + 1;
    *job.outcome = start;
    job.entry->gram = job.metric.gram;
  }

 private:
  /// The last projection's multiplier of A g − z = 0, which is W z + q + ρ (z − (2p − t)).
  DEEPCGS_HD static double projected_y(const JobArrays& job, int i) {
    const auto z = [&](int k) { return job.z[k] * job.scale[k]; };
    double gradient = job.posed.linear()[i] + job.posed.diagonal()[i] * z(i);
    for (int k = 1; k <= job.metric.bandwidth; ++k) {
      if (i + k < job.rows) gradient += job.posed.band(k)[i] * z(i + k);
      if (i >= k) gradient += job.posed.band(k)[i - k] * z(i - k);
    }
    const float t = job.earlier_t[i];
    const double reflected = 2.0 * row_prox(job, i, t) - t;
    return job.metric.cost_scale * job.scale[i] * gradient +
           job.metric[MetricView::kRho][i] * (job.z[i] - reflected);
  }
};

}  // namespace deepcgs::detail
