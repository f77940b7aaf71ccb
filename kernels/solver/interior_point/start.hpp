#pragma once

// Cold and warm starting points, and the screening of columns.

#include "kernels/solver/load.hpp"
#include "kernels/solver/optimality.hpp"

namespace deepcgs::detail {

/// A warm start sets each pair's complementarity product to this value, in units in which the
/// columns cost about one.
inline constexpr double kWarmMu = 1e-2;
/// Thresholds on a column's multiplier, as fractions of its ℓ1 weight. A column below the first is
/// screened out, and returns if it exceeds the second. Only a warm start screens, because from a
/// cold start the weakly determined multipliers would drift too far without the columns.
inline constexpr double kScreenKeep = 0.55;
inline constexpr double kScreenReadmit = 0.8;
/// The first value of both proximal terms. It is above the rounding error in dependent rows, and
/// below the usual tolerances.
inline constexpr double kFirstRegularisation = 1e-12;
/// The columns' first proximal term, after a start from the splitting. It bounds their weights in
/// the KKT matrix, which then needs little refinement.
inline constexpr double kFirstColumnRegularisation = 1e-3;
/// The proximal terms of a linear job, whose curvatures are about one. This value balances the
/// error that they cause against rounding error.
inline constexpr double kSweepRegularisation = 1e-8;
/// The largest dual proximal term after a restart, since that term may be what kept the primal
/// residual from falling.
inline constexpr double kRestartRegularisation = 1e-16;
/// The stiffnesses of guess_stiffness() lie within this factor of one, a range that a Cholesky
/// factorisation can still resolve.
inline constexpr double kStiffestSpring = 1e6;
/// A cold start's slacks are at least this fraction of the largest variable, and at least
/// kLeastSlack, so that a guess that happens to be feasible still starts well inside.
inline constexpr double kSlackFraction = 0.1;
inline constexpr double kLeastSlack = 1e-2;
/// Short steps indicate a start that was small compared with the solution, so each restart is this
/// much larger.
inline constexpr double kRestartGrowth = 1e3;

DEEPCGS_HD inline void reset(Progress& progress, Phase phase) {
  Progress fresh;
  fresh.phase = phase;
  fresh.warm = phase == Phase::iterating;
  fresh.iterations = progress.iterations;
  fresh.cost_scale = progress.cost_scale;
  fresh.primal_regularisation = fresh.dual_regularisation = kFirstRegularisation;
  fresh.shift = kLeastShift;
  fresh.record = kInfinity;
  fresh.restarts = progress.restarts;
  fresh.distant_solves = progress.distant_solves;
  fresh.best_merit = progress.best_merit;
  if (progress.restarts > 0)
    fresh.dual_regularisation = smaller(progress.dual_regularisation, kRestartRegularisation);
  progress = fresh;
}

/// Sets a pair's slack and dual so that their product is mu, and their difference is that of the
/// given estimates.
DEEPCGS_HD inline void centre_pair(const Instance& in, int i, int pair, double slack, double dual,
                                   double mu) {
  const double difference = larger(slack, 0.0) - larger(dual, 0.0);
  const double major = 0.5 * (fabs(difference) + sqrt(difference * difference + 4 * mu));
  in.pair(kSlack, pair)[i] = difference > 0 ? major : mu / major;
  in.pair(kDual, pair)[i] = difference > 0 ? mu / major : major;
}

/// Gives a coordinate centred pairs that agree with its value and multiplier as far as they can.
DEEPCGS_HD inline void centre(const Instance& in, int i, double mu) {
  const Penalty penalty(in.scaled(), i);
  const double x = in[kX][i];
  const double multiplier = in[kMultiplier][i];
  if (penalty.has(kLower)) centre_pair(in, i, kLower, x - penalty.lower, -multiplier, mu);
  if (penalty.has(kUpper)) centre_pair(in, i, kUpper, penalty.upper - x, multiplier, mu);
  if (penalty.soft()) {
    centre_pair(in, i, kAbove, x - penalty.upper, penalty.weight - multiplier, mu);
    centre_pair(in, i, kBelow, penalty.lower - x, penalty.weight + multiplier, mu);
  }
  tie_multipliers(in, i);
}

/// Whether this is a removed column in the row form. Such a column is screened out from the start,
/// and never returns.
DEEPCGS_HD inline bool stays_out(const Instance& in, int i) {
  return in.shape.row_form && in.scaled().is_removed(i);
}

template <class Team>
DEEPCGS_HD void start_cold(const Team& team, const Instance& in, Progress& progress) {
  team.sync();
  for (const int i : team.indices(in.size())) {
    in[kX][i] = in[kY][i] = in[kMultiplier][i] = in[kProduct][i] = 0;
    in[kDualResidual][i] = in.scaled().linear()[i];
    in.set_screen(i, stays_out(in, i) ? Screen::out : Screen::in);
  }
  reset(progress, Phase::guessing);
}

DEEPCGS_HD inline bool may_screen(const Instance& in, int i) {
  const Penalty penalty(in.scaled(), i);
  return in.tolerances.screening && in.shape.row_form && i >= in.rows() && penalty.soft() &&
         penalty.lower == 0 && penalty.upper == 0;
}

template <class Team>
DEEPCGS_HD void start_warm(const Team& team, const Instance& in, Progress& progress) {
  for (const int i : team.indices(in.size())) {
    recall(in, i);
    const double weight = in.scaled().weight()[i];
    if (stays_out(in, i) ||
        (may_screen(in, i) && fabs(in[kMultiplier][i]) < kScreenKeep * weight)) {
      in.set_screen(i, Screen::out);
      in[kX][i] = 0;
    } else {
      centre(in, i, kWarmMu);
    }
  }
  reset(progress, Phase::iterating);
  progress.mu = kWarmMu;
}

/// Gives a coordinate of the splitting's start the pairs whose products are all mu.
DEEPCGS_HD inline void centre_exactly(const Instance& in, int i, double mu) {
  const Penalty penalty(in.scaled(), i);
  const auto set = [&](int pair, double slack) {
    in.pair(kSlack, pair)[i] = slack;
    in.pair(kDual, pair)[i] = mu / slack;
  };
  const double multiplier = in[kMultiplier][i];
  if (penalty.soft()) {
    set(kAbove, mu / larger(penalty.weight - multiplier, kRounding * penalty.weight));
    set(kBelow, mu / larger(penalty.weight + multiplier, kRounding * penalty.weight));
  }
  // If rounding has lost the distance to a bound, the multiplier still gives an estimate of it.
  const double core = core_of(in, penalty, i);
  const double least = mu / larger(2 * fabs(multiplier), 1.0);
  if (penalty.has(kLower))
    set(kLower, larger(core - penalty.lower, multiplier < 0 ? least : mu * kRounding));
  if (penalty.has(kUpper))
    set(kUpper, larger(penalty.upper - core, multiplier > 0 ? least : mu * kRounding));
  tie_multipliers(in, i);
}

/// Starts from the point that the splitting has left. `barrier` is its barrier parameter, in the
/// user's units.
template <class Team>
DEEPCGS_HD void start_from_splitting(const Team& team, const Instance& in, Progress& progress,
                                     double barrier) {
  reset(progress, Phase::iterating);
  progress.warm = false;
  progress.inexact = true;
  progress.factor = in.gram->whitening != nullptr ? Factor::single : Factor::working_set;
  progress.column_regularisation = kFirstColumnRegularisation;
  progress.mu = progress.cost_scale * barrier;
  for (const int i : team.indices(in.size())) {
    recall(in, i);
    centre_exactly(in, i, progress.mu);
    in.solution.held()[i] = Penalty(in.scaled(), i).pinned() ? 1 : 0;
  }
}

/// Computes a screened column's multiplier on the full problem, and readmits the column if it may
/// become non-zero.
DEEPCGS_HD inline void check_screened(const Instance& in, int i) {
  const double weight = in.scaled().weight()[i];
  const double price = -in.scaled().linear()[i] - in[kProduct][i];
  in[kMultiplier][i] = clamped(price, -weight, weight);
  if (fabs(price) <= kScreenReadmit * weight) return;
  in.set_screen(i, Screen::in);
  centre(in, i, in.progress->mu);
}

/// Returns the weight of the quadratic term that replaces a coordinate's penalty in the cold
/// start's least-squares problem.
DEEPCGS_HD inline double guess_stiffness(const Instance& in, int i) {
  const Penalty penalty(in.scaled(), i);
  if (penalty.absent()) return i < in.rows() ? 0 : 1 / kStiffestSpring;
  if (penalty.pinned()) return smaller(penalty.weight, kStiffestSpring);
  return larger(1.0, in.scaled().diagonal()[i]);
}

DEEPCGS_HD inline double guess_anchor(const Instance& in, int i) {
  return clamped(0.0, in.scaled().lower()[i], in.scaled().upper()[i]);
}

/// Turns the least-squares solution, held in the step, into a centred interior point.
template <class Team>
DEEPCGS_HD void adopt_guess(const Team& team, const Instance& in, Progress& progress) {
  double primal = 0;
  double dual = 0;
  for (const int i : team.indices(in.size())) {
    const Penalty penalty(in.scaled(), i);
    const double x = in[kStepX][i];
    const double stiffness = penalty.soft() ? guess_stiffness(in, i) : in.scaled().diagonal()[i];
    primal = larger(primal, larger(penalty.distance(x), kSlackFraction * fabs(x)));
    dual = larger(dual, i < in.rows() ? stiffness * penalty.distance(x)
                                      : fabs(in.curvature(kStepX, kStepPx, i)));
  }
  primal = larger(team.max(primal), kLeastSlack);

  const double boost = pow(kRestartGrowth, static_cast<double>(progress.restarts));
  primal *= boost;
  const double mu = primal * boost * larger(team.max(dual), 1.0);
  for (const int i : team.indices(in.size())) {
    const Penalty penalty(in.scaled(), i);
    const double x = in[kX][i] = in[kStepX][i];
    if (i < in.rows()) in[kY][i] = in[kStepY][i];
    in.solution.held()[i] = penalty.pinned() ? 1 : 0;
    for (int k = 0; k < kPairs; ++k) {
      if (!penalty.has(k)) continue;
      const double distance = k == kLower ? x - penalty.lower : penalty.upper - x;
      const double slack = k < kAbove ? larger(distance, 0.0) + primal : mu / penalty.weight;
      in.pair(kSlack, k)[i] = slack;
      in.pair(kDual, k)[i] = mu / slack;
    }
    tie_multipliers(in, i);
  }
  if (!team.leads()) return;
  progress.phase = Phase::iterating;
  progress.mu = mu;
}

template <class Team>
DEEPCGS_HD void start_sweeps(const Team& team, const Instance& in, Progress& progress) {
  start_cold(team, in, progress);
  for (const int i : team.indices(in.size())) {
    if (in.shape.row_form && i >= in.rows() && Penalty(in.scaled(), i).pinned())
      in.set_screen(i, Screen::out);
  }
  progress.phase = Phase::sweeping;
  progress.primal_regularisation = progress.dual_regularisation = kSweepRegularisation;
}

/// Whether a job starts from its last optimum, unless the splitting has left it a start.
DEEPCGS_HD inline bool starts_warm(bool warm, const Outcome& last) {
  return warm && last.can_start_warm() && worth_trying(last.distant_solves);
}

struct Start {
  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const Instance& in) const {
    const Outcome last = *in.outcome;
    if (!load(team, in)) return;
    Progress progress = *in.progress;
    progress.distant_solves = in.warm && last.can_start_warm() ? last.distant_solves + 1 : 0;
    if (in.linear) {
      start_sweeps(team, in, progress);
    } else if (in.gram != nullptr && last.holds_start()) {
      progress.distant_solves = last.distant_solves;
      start_from_splitting(team, in, progress, last.gap);
    } else if (starts_warm(in.warm, last)) {
      start_warm(team, in, progress);
    } else {
      start_cold(team, in, progress);
    }
    publish(team, in.progress, progress);
  }
};

}  // namespace deepcgs::detail
