#pragma once

// Solves the Newton system in either form. Refinement measures the equation that the form leaves,
// with products by A, and corrects it by conjugate gradients with the factor as preconditioner.
// That mends the few directions, of nearly dependent rows, that rounding and the diagonal shift
// have spoilt in the factor.

#include "kernels/solver/interior_point/kkt_matrix.hpp"
#include "kernels/solver/interior_point/step.hpp"

namespace deepcgs::detail {

/// A step's error should be below this fraction of the residual that it is to remove: its goal.
inline constexpr double kErrorFraction = 1e-3;
/// Multiples of the goal. Refinement always stops within kGoodEnough: the predictor at once, as it
/// only guides the centring, and the corrector as its rounds add up.
inline constexpr int kGoodEnough = 30;
/// An inexact corrector may miss by this fraction of the residual or of the barrier, and an inexact
/// predictor by kGoodEnough times that.
inline constexpr double kInexactFraction = 0.03;
/// An instance whose solve takes more rounds than these moves on from a working set's factor.
inline constexpr int kMostInexactRounds = 12;
/// Within this, another round is worth little.
inline constexpr double kNearGoal = 100;
/// Beyond this the factor is at fault, and the next iteration takes a better one.
inline constexpr double kPoorFactor = 300;
/// Beyond this a step would do harm, even if there is no better factor.
inline constexpr double kHarmfulStep = 1e4;
/// A round gains if it leaves less than this fraction of the least error so far.
inline constexpr double kRoundGain = 0.5;
/// Rounds without gain. Conjugate gradients need one for each spoilt direction, and may gain
/// nothing until the last; near the goal, or with reflections, only rounding error is left.
inline constexpr int kLongPatience = 12;
inline constexpr int kShortPatience = 2;
/// About the cost of a factorisation by reflections, which is the alternative.
inline constexpr int kMaxRefinements = 30;

/// Sets up the right-hand side, and a first step that meets the two easy equations.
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

/// Measures what the step misses into kReduced, and decides whether to correct it.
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
      progress.refining = false;  // The next sweep does that.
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
      // Rounding error, divided by the one regularisation and magnified by the other, sets a floor.
      progress.rejected = error > kHarmfulStep * goal;
      progress.primal_regularisation *= kLastResortGrowth;
      progress.dual_regularisation *= kLastResortGrowth;
    }
  }
};

/// Makes the preconditioned miss in kReduced conjugate to the last direction.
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
    // The first round's miss is the whole right-hand side, whose rounding error would linger.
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
