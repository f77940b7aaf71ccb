#pragma once

// An instance with only equalities, such as that of a gradient, is one linear system. The system is
// factorised once with moderate proximal terms, and then solved by iterative refinement. Each step,
// called a sweep, multiplies the error by about the size of those terms. The terms also make
// dependent equalities harmless.

#include "kernels/solver/interior_point/start.hpp"

namespace deepcgs::detail {

/// The tolerances on the residuals, relative to their terms. The second applies once the sweeps
/// stop gaining.
inline constexpr double kSweepTolerance = 1e-10;
inline constexpr double kStalledSweepTolerance = 1e-7;
/// A sweep gains if it leaves less than this fraction of the error.
inline constexpr double kSweepGain = 0.2;
/// After a stall, the system is factorised by reflections, with one proximal term multiplied by
/// this factor.
inline constexpr double kSweepRelaxation = 1e-3;
inline constexpr int kMostSweepRestarts = 2;
inline constexpr int kMostSweeps = 30;
/// The size of the variables counts as at least this fraction of the dual terms, since at a vertex
/// the variables are all zero.
inline constexpr double kLeastMotion = 1e-3;

/// Returns the stiffness that Linearisation would give for a coordinate without complementary
/// pairs.
DEEPCGS_HD inline double sweep_stiffness(const Instance& in, int i) {
  return Penalty(in.scaled(), i).pinned() ? 1 / in.progress->dual_regularisation : 0;
}

/// Adds the step to the iterate. measure_sweep() then finds the equalities' multipliers from
/// stationarity.
template <class Team>
DEEPCGS_HD void take_sweep(const Team& team, const Instance& in) {
  for (const int i : team.indices(in.size())) {
    in[kX][i] += in[kStepX][i];
    if (i >= in.rows()) continue;
    in[kY][i] += in[kStepY][i];
    if (!Penalty(in.scaled(), i).pinned()) tie_multipliers(in, i);
  }
  team.sync();
}

/// The residuals, each as a fraction of the size of its terms.
struct SweepResiduals {
  double primal;
  double dual;
};

/// Measures the residuals, and fills kDualResidual. kProduct and kPx must be up to date with the
/// iterate.
template <class Team>
DEEPCGS_HD SweepResiduals measure_sweep(const Team& team, const Instance& in) {
  double primal = 0;
  double dual = 0;
  double motion = 0;
  double force = 0;
  for (const int i : team.indices(in.size())) {
    const double x = in[kX][i];
    const double linear = in.scaled().linear()[i];
    const double link = i < in.rows() ? -in[kY][i] : in[kProduct][i];
    const double curvature = in.curvature(kX, kPx, i);
    const bool held = Penalty(in.scaled(), i).pinned();
    if (held) in[kMultiplier][i] = -(curvature + linear + link);
    const double residual = in[kDualResidual][i] = curvature + linear + link + in[kMultiplier][i];
    dual = larger(dual, is_finite(residual + x) ? fabs(residual) : kInfinity);
    force = larger(force, larger(fabs(linear), fabs(link)));
    motion = larger(motion, fabs(x));
    if (i < in.rows()) primal = larger(primal, fabs(in[kProduct][i] - x));
    if (held) primal = larger(primal, fabs(x));
  }
  force = team.max(force);
  motion = larger(team.max(motion), kLeastMotion * force);
  primal = team.max(primal);
  dual = team.max(dual);
  if (!is_finite(dual)) return {kInfinity, kInfinity};
  return {primal > 0 ? primal / motion : 0, dual > 0 ? dual / force : 0};
}

/// Keeps the best iterate, and ends the instance or readies its next sweep.
template <class Team>
DEEPCGS_HD void assess_sweep(const Team& team, const Instance& in, bool out_of_time) {
  Progress progress = *in.progress;
  const SweepResiduals residuals = measure_sweep(team, in);
  const double error = larger(residuals.primal, residuals.dual);
  const bool stalled = progress.stepped && !(error < kSweepGain * progress.record);
  if (error <= progress.best_merit) {
    progress.best_merit = error;
    store(team, in, Outcome{});
  }
  const bool solved = progress.best_merit <= (stalled ? kStalledSweepTolerance : kSweepTolerance);
  if (solved || out_of_time || !is_finite(error) || progress.iterations >= kMostSweeps ||
      (stalled && progress.restarts == kMostSweepRestarts)) {
    progress.phase = Phase::finished;
    team.sync();
    publish(team, in.outcome,
            Outcome{solved ? Status::solved : Status::inaccurate, Path::interior_point,
                    progress.iterations});
  } else if (stalled) {
    ++progress.restarts;
    progress.factor = Factor::reflections;
    progress.shift = kLeastShift;
    (residuals.dual > residuals.primal ? progress.primal_regularisation
                                       : progress.dual_regularisation) *= kSweepRelaxation;
  }
  progress.factor_holds = progress.stepped && !stalled;
  // The first sweep with a factor trades one residual for the other, so it is not judged.
  progress.record = progress.factor_holds ? error : kInfinity;
  publish(team, in.progress, progress);
}

}  // namespace deepcgs::detail
