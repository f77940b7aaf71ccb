#pragma once

// Applies the stop test, keeps the best iterate, and decides between going on, restarting and
// ending.

#include "kernels/solver/interior_point/certificates.hpp"
#include "kernels/solver/interior_point/kkt_matrix.hpp"
#include "kernels/solver/optimality.hpp"

namespace deepcgs::detail {

/// An iteration is idle unless it brings the residuals below this fraction of their best.
inline constexpr double kGain = 0.9;
/// This many idle iterations count as a stall. Degenerate problems often recover from fewer.
inline constexpr int kStallIterations = 12;
/// A start is poor after this many consecutive short steps, or for a warm start, this many idle
/// iterations.
inline constexpr int kPoorStartIterations = 4;
/// A warm start is also poor if kPoorStartIterations iterations leave more than this fraction of
/// its infeasibility.
inline constexpr double kPoorStartRemainder = 0.5;
/// Each later iteration multiplies that allowed fraction by this factor. A warm start that stays
/// within it is closer to convergence than a cold start would be.
inline constexpr double kWarmDecay = 0.8;
/// A warm start that reaches this many iterations has stalled.
inline constexpr int kWarmIterations = 35;
/// A warm start that takes more iterations than this has saved no time, although screening makes
/// its iterations cheaper.
inline constexpr int kPayingIterations = 28;
/// Inexact steps are abandoned for a cold start after kPoorInexactIterations consecutive short
/// steps or idle iterations, after kInexactIterations iterations in all, or once they need
/// Householder reflections.
inline constexpr int kPoorInexactIterations = 3;
inline constexpr int kInexactIterations = 20;
/// The splitting's start is poor if the first step is shorter than this, or needs many rounds of
/// refinement.
inline constexpr double kPoorFirstStep = 0.05;
/// The most cold restarts. Each uses a larger scale, and a further one would leave too few digits.
inline constexpr int kMaxRestarts = 3;
/// The most iterations spent on a more accurate answer once the stop test has passed; see
/// sharp_products().
inline constexpr int kSharpeningIterations = 8;
/// The columns' cost counts as at least this, so that a g of zero does not ask for a zero barrier.
inline constexpr double kLeastFineObjective = 1e-3;
/// The barrier aims no lower than this fraction of what the stop test needs, since a smaller one
/// would only worsen the conditioning.
inline constexpr double kBarrierMargin = 0.1;

/// Updates mu and the norm of the primal residuals of the barrier problem.
template <class Team>
DEEPCGS_HD void survey_pairs(const Team& team, const Instance& in, Progress& progress) {
  double products = 0;
  double pairs = 0;
  double norm = 0;
  for (const int i : team.indices(in.size())) {
    if (in.screen(i) == Screen::out) continue;
    const Penalty penalty(in.scaled(), i);
    const double core = core_of(in, penalty, i);
    if (i < in.rows()) norm = larger(norm, fabs(in[kProduct][i] - in[kX][i]));
    if (i < in.rows() || !penalty.soft()) norm = larger(norm, penalty.distance(core));
    for (int k = 0; k < kPairs; ++k) {
      if (!penalty.has(k)) continue;
      products += in.pair(kSlack, k)[i] * in.pair(kDual, k)[i];
      pairs += 1;
    }
  }
  progress.pairs = team.sum(pairs);
  progress.mu = team.sum(products) / larger(progress.pairs, 1.0);
  progress.primal_norm = team.max(norm);
}

struct Assess {
  bool out_of_time;

  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const Instance& in) const {
    if (in.progress->phase == Phase::sweeping) return assess_sweep(team, in, out_of_time);
    if (in.progress->phase == Phase::finished) return;
    for (const int i : team.indices(in.rows(), in.size())) {
      if (in.screen(i) == Screen::out) check_screened(in, i);
    }
    team.sync();
    const Optimality optimality = measure(team, in);
    Progress progress = *in.progress;
    const bool guessing = progress.phase == Phase::guessing;
    if (!guessing) survey_pairs(team, in, progress);
    note(progress, optimality, in.tolerances);
    if (optimality.merit <= larger(progress.best_merit, kPassingMerit)) {
      progress.best_merit = optimality.merit;
      store(team, in, optimality.outcome);
    }

    Status status = Status::solved;
    bool ends = true;
    const bool sharp =
        !guessing && progress.mu * progress.pairs <= sharp_products(in.tolerances, optimality);
    if (StopTest::passes(optimality.merit) && sharp) {
      status = Status::solved;
    } else if (progress.stepped && progress.best_merit > 1 &&
               (proves_infeasible(team, in, kStepY, kStepProduct) ||
                proves_infeasible(team, in, kY, kProduct))) {
      status = Status::primal_infeasible;
    } else if (progress.stepped && progress.best_merit > 1 && proves_unbounded(team, in)) {
      status = Status::dual_infeasible;
    } else if (out_of_time) {
      status = Status::time_limit;
    } else if (progress.iterations >= in.tolerances.max_iterations) {
      status = Status::iteration_limit;
    } else if (progress.inexact && !inexact_steps_fail(progress, optimality)) {
      if (progress.slow_factor && progress.has_working_set()) take_safer_factor(progress);
      progress.slow_factor = ends = false;
    } else if (progress.inexact && sharp && progress.best_merit <= 1) {
      // The solve has stalled, but finish() reports its best answer as solved.
      status = Status::inaccurate;
    } else if (progress.inexact ||
               (progress.best_merit > 1 && should_restart(progress, optimality))) {
      // An inexact answer that passed but was not sharp must not cut the exact steps short.
      if (progress.best_merit <= 1) progress.best_merit = 2;
      if (!progress.warm && !progress.inexact) ++progress.restarts;
      start_cold(team, in, progress);
      ends = false;
    } else if (!is_finite(optimality.merit)) {
      status = Status::numerical_error;
    } else {
      status = Status::inaccurate;
      ends = progress.idle_iterations >= kStallIterations ||
             progress.passing_iterations > kSharpeningIterations;
    }
    if (ends) finish(team, in, progress, status);
    publish(team, in.progress, progress);
  }

 private:
  DEEPCGS_HD static void note(Progress& progress, const Optimality& optimality,
                              const Tolerances& tolerances) {
    progress.least_mu = kBarrierMargin *
                        smaller(optimality.gap_tolerance, sharp_products(tolerances, optimality)) /
                        larger(progress.pairs, 1.0);
    progress.current = optimality.outcome;
    progress.dual_norm = optimality.dual_norm;
    progress.primal_size = optimality.primal_size;
    progress.primal_floor = optimality.primal_floor;
    progress.dual_size = optimality.dual_size;
    if (StopTest::passes(smaller(progress.best_merit, optimality.merit)))
      ++progress.passing_iterations;
    if (progress.phase == Phase::guessing) return;
    const double residuals = progress.mu + progress.primal_norm + progress.dual_norm;
    const bool gained =
        residuals < kGain * progress.record || optimality.merit < kGain * progress.best_merit;
    progress.idle_iterations = gained ? 0 : progress.idle_iterations + 1;
    if (gained) progress.record = smaller(progress.record, residuals);
  }

  /// Returns the sum of complementarity products at which an answer is sharp. One term can dwarf
  /// the rest of the objective, and a gap relative to the whole then says little about the other
  /// variables. The solver therefore continues until the barrier is small compared with the
  /// columns' own cost.
  DEEPCGS_HD static double sharp_products(const Tolerances& tolerances,
                                          const Optimality& optimality) {
    return tolerances.relative == 0
               ? kInfinity
               : tolerances.relative * larger(optimality.fine_objective, kLeastFineObjective);
  }

  DEEPCGS_HD static bool inexact_steps_fail(const Progress& progress,
                                            const Optimality& optimality) {
    const bool poor_start = progress.iterations == 1 && progress.stepped &&
                            (progress.step < kPoorFirstStep ||
                             (progress.slow_factor && progress.factor != Factor::single));
    return poor_start || !is_finite(optimality.merit) || progress.reflects() ||
           progress.iterations >= kInexactIterations ||
           larger(progress.short_steps, progress.idle_iterations) >= kPoorInexactIterations;
  }

  DEEPCGS_HD static bool should_restart(const Progress& progress, const Optimality& optimality) {
    if (!progress.warm) {
      return progress.restarts < kMaxRestarts && (progress.short_steps >= kPoorStartIterations ||
                                                  progress.idle_iterations >= kStallIterations);
    }
    return !is_finite(optimality.merit) || progress.iterations >= kWarmIterations ||
           progress.idle_iterations >= kPoorStartIterations ||
           (progress.iterations >= kPoorStartIterations &&
            progress.remaining >
                kPoorStartRemainder * pow(kWarmDecay, static_cast<double>(progress.iterations -
                                                                          kPoorStartIterations)));
  }

  template <class Team>
  DEEPCGS_HD static void finish(const Team& team, const Instance& in, Progress& progress,
                                Status status) {
    team.sync();
    if (team.leads()) {
      in.outcome->status = progress.best_merit <= 1 ? Status::solved : status;
      in.outcome->path = Path::interior_point;
      in.outcome->cold = !progress.warm;
      in.outcome->distant_solves =
          progress.warm && progress.iterations <= kPayingIterations ? 0 : progress.distant_solves;
      in.outcome->iterations = progress.iterations;
      if (status == Status::primal_infeasible) in.outcome->objective = kInfinity;
      if (status == Status::dual_infeasible) in.outcome->objective = -kInfinity;
    }
    progress.phase = Phase::finished;
  }
};

}  // namespace deepcgs::detail
