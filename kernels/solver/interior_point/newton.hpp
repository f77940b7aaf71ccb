#pragma once

// Solves the Newton system in either form. Refinement measures the error in the reduced equation,
// using products with A, and corrects it by conjugate gradients with the factor as preconditioner.
// This repairs the few directions, caused by nearly dependent rows, in which rounding and the
// diagonal shift have made the factor inaccurate.

#include "kernels/solver/interior_point/kkt_matrix.hpp"
#include "kernels/solver/interior_point/step.hpp"

namespace deepcgs::detail {

/// The goal for a step's error, as a fraction of the residual that the step is to remove.
inline constexpr double kErrorFraction = 1e-3;
/// Refinement accepts an error of up to this multiple of the goal. The predictor accepts it at
/// once, since it only guides the centring. The corrector accepts more with each round, up to this
/// limit.
inline constexpr int kGoodEnough = 30;
/// An inexact corrector may have an error of this fraction of the residual or of the barrier
/// parameter. An inexact predictor may have kGoodEnough times as much.
inline constexpr double kInexactFraction = 0.03;
/// If a solve with a working set's factor takes more rounds than this, the instance moves on to a
/// safer factor.
inline constexpr int kMostInexactRounds = 12;
/// Once the error is within this multiple of the goal, another round is worth little.
inline constexpr double kNearGoal = 100;
/// An error above this multiple of the goal shows a poor factor, so the next iteration takes a
/// safer one.
inline constexpr double kPoorFactor = 300;
/// A step whose error is above this multiple of the goal is rejected, even if there is no safer
/// factor.
inline constexpr double kHarmfulStep = 1e4;
/// A round gains if it leaves less than this fraction of the least error so far.
inline constexpr double kRoundGain = 0.5;
/// The numbers of rounds without gain after which refinement stops. Conjugate gradients need one
/// round for each inaccurate direction, and may gain nothing until the last. The short limit
/// applies near the goal or with reflections, where only rounding error is left.
inline constexpr int kLongPatience = 12;
inline constexpr int kShortPatience = 2;
/// The most rounds of refinement. They cost about as much as the alternative, a factorisation by
/// reflections.
inline constexpr int kMaxRefinements = 30;

/// Sets up the right-hand side, and a first step that satisfies the two equations that the form
/// eliminates.
template <ReducedKkt Form>
struct PoseNewtonSystem {
  bool corrector;

  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const Instance& in) const {
    if (in.progress->rejected) return;
    const bool guessing = in.progress->phase == Phase::guessing;
    const double target_mu = corrector ? in.progress->target_mu : 0;
    for (const int i : team.indices(in.size())) {
      double offset = 0;
      if (guessing) {
        offset = -guess_stiffness(in, i) * guess_anchor(in, i);
      } else if (in.linear) {
        offset = sweep_stiffness(in, i) * in[kX][i];
      } else if (in.screen(i) != Screen::out) {
        offset = Linearisation(in, i, target_mu, corrector).offset();
      }
      in[kRhs][i] = -in[kDualResidual][i] - offset;
      in[kStepX][i] = in[kStepY][i] = in[kStepProduct][i] = 0;
    }
    Form::start_step(team, in);
    if (team.leads()) {
      in.progress->refining = true;
      in.progress->newton_error = kInfinity;
      in.progress->conjugacy = 0;
    }
  }
};

/// Writes the step's error in the reduced equation to kReduced, and decides whether to correct it.
template <ReducedKkt Form>
struct MeasureNewtonError {
  int round;
  bool corrector;

  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const Instance& in) const {
    Progress progress = *in.progress;
    if (progress.rejected || !progress.refining) return;
    const Span unknowns = Form::unknowns(in);
    double error = 0;
    for (const int i : team.indices(unknowns.first, unknowns.last)) {
      const double miss = Form::miss(in, i, round > 0);
      in[kStepProduct][i] = in[kImage][i];
      in[kReduced][i] = in[kWork][i] = miss;
      error = larger(error, is_finite(miss) ? fabs(miss) : kInfinity);
    }
    error = team.max(error);
    if (round > 0) judge(progress, error);
    publish(team, in.progress, progress);
  }

 private:
  DEEPCGS_HD void judge(Progress& progress, double error) const {
    if (progress.phase == Phase::sweeping) {
      progress.refining = false;  // The next sweep does the refining.
      return;
    }
    const ReducedResidual residual = Form::residual(progress);
    const double barrier = progress.phase == Phase::guessing ? 1 : smaller(progress.mu, 1.0);
    const double goal =
        larger(larger(kErrorFraction * residual.norm, residual.floor), kBarrierFraction * barrier);
    if (error < kRoundGain * progress.newton_error) {
      progress.newton_error = error;
      progress.best_round = round;
    }
    const int patience =
        progress.reflects() || error <= kNearGoal * goal ? kShortPatience : kLongPatience;
    const double inexact = progress.inexact ? kInexactFraction * larger(residual.norm, barrier) : 0;
    const double allowed = corrector ? larger(smaller(round * round, kGoodEnough) * goal, inexact)
                                     : kGoodEnough * larger(goal, inexact);
    progress.refining = error > allowed && is_finite(error) &&
                        round < progress.best_round + patience && round <= kMaxRefinements;
    if (progress.refining) return;
    if (error <= larger(kPoorFactor * goal, kGoodEnough * inexact)) {
      progress.slow_factor = progress.slow_factor || round > kMostInexactRounds;
    } else if (!progress.reflects()) {
      progress.rejected = true;
      take_safer_factor(progress);
    } else {
      // The regularisations magnify rounding error as they shrink, which limits the accuracy. Both
      // are therefore raised.
      progress.rejected = error > kHarmfulStep * goal;
      progress.primal_regularisation *= kLastResortGrowth;
      progress.dual_regularisation *= kLastResortGrowth;
    }
  }
};

/// Makes the preconditioned error in kReduced conjugate to the last direction.
template <ReducedKkt Form>
struct ChooseDirection {
  int round;

  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const Instance& in) const {
    if (in.progress->rejected || !in.progress->refining) return;
    const double last = in.progress->conjugacy;
    const Span unknowns = Form::unknowns(in);
    double product = 0;
    for (const int i : team.indices(unknowns.first, unknowns.last))
      product += in[kWork][i] * in[kReduced][i];
    product = team.sum(product);
    for (const int i : team.indices(unknowns.first, unknowns.last)) {
      in[kDirection][i] = in[kReduced][i] + (last > 0 ? product / last * in[kDirection][i] : 0);
    }
    // The first round is left out of the conjugate directions. Its error is the whole right-hand
    // side, whose rounding error would persist.
    if (team.leads() && round > 0 && !in.progress->reflects()) in.progress->conjugacy = product;
  }
};

/// Moves the step along kDirection, whose product with A or Aᵀ is in kImage.
template <ReducedKkt Form>
struct CorrectStep {
  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const Instance& in) const {
    if (in.progress->rejected || !in.progress->refining) return;
    Form::follow_direction(team, in);
    const double length = in.progress->conjugacy > 0 ? exact_length(team, in) : 1;
    for (const int i : team.indices(in.rows())) Form::move(in, i, length);
    for (const int i : team.indices(in.rows(), in.size())) Form::move(in, i, length);
  }

 private:
  template <class Team>
  DEEPCGS_HD static double exact_length(const Team& team, const Instance& in) {
    const Span unknowns = Form::unknowns(in);
    double slope = 0;
    double curvature = 0;
    for (const int i : team.indices(unknowns.first, unknowns.last))
      slope += in[kWork][i] * in[kDirection][i];
    for (const int i : team.indices(in.rows())) curvature += Form::curvature(in, i);
    for (const int i : team.indices(in.rows(), in.size())) curvature += Form::curvature(in, i);
    slope = team.sum(slope);
    curvature = team.sum(curvature);
    return curvature > 0 ? slope / curvature : 0;
  }
};

}  // namespace deepcgs::detail
