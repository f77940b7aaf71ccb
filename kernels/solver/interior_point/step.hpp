#pragma once

// Mehrotra's choice of centring, and the step to the next iterate.

#include "kernels/solver/interior_point/sweep.hpp"

namespace deepcgs::detail {

/// The length of a step that nothing limits. Any value well above one will do.
inline constexpr double kLongestStep = 1e3;
/// A step below this length is short. After a short predictor step, the full second-order term
/// would overshoot.
inline constexpr double kShortStep = 0.1;
/// Bounds on target_mu / mu. A smaller ratio would leave the central path. The upper bound keeps
/// the barrier falling even when the stop test needs no smaller one.
inline constexpr double kBoldestCentring = 1e-4;
inline constexpr double kSlowestCentring = 0.5;
/// The bounds on the fraction of the way to the boundary that a step goes. Steps go further as the
/// centring weakens, near the optimum.
inline constexpr double kLeastFraction = 0.99;
inline constexpr double kMostFraction = 0.999;
/// A residual below this fraction of the barrier does not slow the iteration.
inline constexpr double kBarrierFraction = 1e-7;
/// Residuals count as rounding error below this fraction of the dual terms, and below this multiple
/// of the primal floor.
inline constexpr double kDualNoise = 1e-14;
inline constexpr double kPrimalNoise = 10;
/// If a proximal term causes more than this fraction of its residual, the term is multiplied by
/// this factor.
inline constexpr double kRelaxation = 0.03;
/// The smallest proximal term. It must be positive, since it is a divisor.
inline constexpr double kLeastRegularisation = 1e-24;

/// The columns' own proximal term is large, and is reduced more gently. It is multiplied by
/// kColumnRelaxation when it causes more than kColumnFraction of the dual residual, and enough to
/// matter in the stop test.
inline constexpr double kColumnFraction = 0.3;
inline constexpr double kColumnRelaxation = 0.1;

struct StepLengths {
  double primal;
  double dual;
};

/// Recovers the pairs' steps, and returns how far they may go before one of them reaches zero.
template <class Team>
DEEPCGS_HD StepLengths recover_pairs(const Team& team, const Instance& in, bool corrector) {
  double primal_rate = 1 / kLongestStep;
  double dual_rate = 1 / kLongestStep;
  for (const int i : team.indices(in.size())) {
    in[kStepMultiplier][i] = 0;
    if (in.screen(i) == Screen::out) continue;
    const Linearisation local(in, i, corrector ? in.progress->target_mu : 0, corrector);
    const double step_x = in[kStepX][i];
    double step_multiplier = local.stiffness() * step_x + local.offset();
    if (local.stiffness() > 1 + in.scaled().diagonal()[i]) {
      // The product above loses digits to cancellation when the barrier is stiff. Stationarity
      // gives the same value accurately.
      const double link = i < in.rows() ? -in[kStepY][i] : in[kStepProduct][i];
      step_multiplier = -(in[kDualResidual][i] + in.curvature(kStepX, kStepPx, i) +
                          in.regularisation(i) * step_x + link);
    }
    in[kStepMultiplier][i] = step_multiplier;
    local.recover(in, i, step_x, step_multiplier);
    for (int k = 0; k < kPairs; ++k) {
      if (!has_pair(in, i, k)) continue;
      primal_rate = larger(primal_rate, -in.pair(kStepSlack, k)[i] / in.pair(kSlack, k)[i]);
      dual_rate = larger(dual_rate, -in.pair(kStepDual, k)[i] / in.pair(kDual, k)[i]);
    }
  }
  primal_rate = team.max(primal_rate);
  return {1 / primal_rate, 1 / team.max(dual_rate)};
}

/// Sets the target to mu times the cube of the reduction that the predictor step would achieve.
struct ChooseCentring {
  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const Instance& in) const {
    if (in.progress->rejected || in.progress->phase != Phase::iterating) return;
    const StepLengths limit = recover_pairs(team, in, false);
    const double primal = smaller(limit.primal, 1.0);
    const double dual = smaller(limit.dual, 1.0);
    const double length = smaller(primal, dual);
    double products = 0;
    for (const int i : team.indices(in.size())) {
      if (!in.warm) in.solution.held()[i] = closes_in_on_bound(in, i) ? 1 : 0;
      for (int k = 0; k < kPairs; ++k) {
        if (!has_pair(in, i, k)) continue;
        products += (in.pair(kSlack, k)[i] + primal * in.pair(kStepSlack, k)[i]) *
                    (in.pair(kDual, k)[i] + dual * in.pair(kStepDual, k)[i]);

        in.pair(kStepSlack, k)[i] *= smaller(1.0, length * (1 / kShortStep));
      }
    }
    products = team.sum(products);
    const double mu = in.progress->mu;
    const double ratio = mu > 0 ? clamped(products / (in.progress->pairs * mu), 0.0, 1.0) : 0;
    const double least = smaller(in.progress->least_mu, kSlowestCentring * mu);
    if (team.leads())
      in.progress->target_mu = larger(larger(ratio * ratio * ratio, kBoldestCentring) * mu, least);
  }
};

struct TakeStep {
  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const Instance& in) const {
    // The progress is changed in place, since a copy would occupy a GPU's registers for the whole
    // stage.
    Progress& progress = *in.progress;
    const bool stepped = !progress.rejected && progress.phase != Phase::guessing;
    if (stepped && in.linear) {
      take_sweep(team, in);
    } else if (stepped) {
      advance(team, in, progress);
    } else if (!progress.rejected) {
      adopt_guess(team, in, progress);
    }
    if (!team.leads()) return;
    ++progress.iterations;
    progress.stepped = stepped;
  }

 private:
  template <class Team>
  DEEPCGS_HD static void advance(const Team& team, const Instance& in, Progress& progress) {
    const StepLengths limit = recover_pairs(team, in, true);
    const double centring = progress.mu > 0 ? progress.target_mu / progress.mu : 0;
    const double fraction = clamped(1 - centring, kLeastFraction, kMostFraction);
    const double length = smaller(1.0, fraction * smaller(limit.primal, limit.dual));
    double largest_x = 0;
    double largest_g = 0;
    double largest_multiplier = 0;
    for (const int i : team.indices(in.size())) {
      if (in.screen(i) == Screen::out) continue;
      in[kX][i] += length * in[kStepX][i];
      in[kMultiplier][i] += length * in[kStepMultiplier][i];
      if (i < in.rows()) in[kY][i] += length * in[kStepY][i];
      for (int k = 0; k < kPairs; ++k) {
        if (!has_pair(in, i, k)) continue;
        in.pair(kSlack, k)[i] += length * in.pair(kStepSlack, k)[i];
        in.pair(kDual, k)[i] += length * in.pair(kStepDual, k)[i];
      }
      tie_multipliers(in, i);
      largest_x = larger(largest_x, fabs(in[kStepX][i]));
      if (i >= in.rows()) largest_g = larger(largest_g, fabs(in[kStepX][i]));
      largest_multiplier = larger(largest_multiplier, fabs(in[kStepMultiplier][i]));
    }
    largest_x = team.max(largest_x);
    largest_g = team.max(largest_g);
    largest_multiplier = team.max(largest_multiplier);
    if (!team.leads()) return;
    progress.step = length;
    progress.short_steps = length < kShortStep ? progress.short_steps + 1 : 0;
    progress.remaining *= 1 - length;
    const double barrier = kBarrierFraction * smaller(progress.mu, 1.0);
    relax(progress.primal_regularisation, largest_x, progress.dual_norm,
          larger(barrier, kDualNoise * progress.dual_size));
    relax(progress.dual_regularisation, largest_multiplier, progress.primal_norm,
          larger(barrier, kPrimalNoise * progress.primal_floor));
    if (progress.column_regularisation * largest_g >
        larger(kColumnFraction * progress.dual_norm, kPassingMerit * in.tolerances.relative)) {
      progress.column_regularisation *= kColumnRelaxation;
      progress.idle_iterations = 0;
    }
  }

  /// A proximal term adds regularisation × step to the residual. The term makes dependent rows and
  /// columns harmless, so it is reduced only if it stops the residual from falling.
  DEEPCGS_HD static void relax(double& regularisation, double step, double residual, double floor) {
    if (regularisation * step > larger(kRelaxation * residual, floor)) {
      regularisation = larger(kRelaxation * regularisation, kLeastRegularisation);
    }
  }
};

}  // namespace deepcgs::detail
