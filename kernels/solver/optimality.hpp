#pragma once

// How far an iterate is from solving the problem that the user posed.

#include "kernels/solver/coordinate.hpp"

namespace deepcgs::detail {

/// Terms that cancel count towards the size of a residual with this weight, because their rounding
/// error remains.
inline constexpr double kCancelled = 1e-7;
/// The same weight for a column. Its residual sums over all the rows, and so gathers more rounding
/// error.
inline constexpr double kCancelledInColumns = 10 * kCancelled;
/// A typical entry of an equilibrated A, whose largest entry in each row is about 1. Multiplied by
/// ‖g‖₁, it estimates the size of the terms of A g.
inline constexpr double kTypicalEntry = 0.1;
/// A row within this fraction of ‖g‖₁ of a soft bound may be on either side of the bound through
/// rounding alone.
inline constexpr double kTouching = 1e-9;
/// An error in A g − z is negligible only if it uses no more than this fraction of any tolerance.
inline constexpr double kUnfeltFraction = 0.05;
/// A negligible error must also stay below this fraction of the iterate, however loose the
/// tolerances are.
inline constexpr double kHighestFloor = 1e-12;

struct Optimality {
  Outcome outcome;
  double merit;      ///< The largest ratio of a residual to its tolerance.
  double dual_norm;  ///< This member and the following ones are in equilibrated units.
  double primal_size;
  double dual_size;
  double primal_floor;  ///< An error in A g − z below this changes nothing that is tested.
  double gap_tolerance;
  double fine_objective;  ///< The part of the objective that the columns must resolve.
};

/// Returns coordinate i of the point that the user gets, which is A g in the rows and g in the
/// columns.
DEEPCGS_HD inline double reported_value(const Instance& in, int i) {
  return i < in.rows() ? in[kProduct][i] : in[kX][i];
}

/// The sizes of the terms of each residual, in the user's units (`posed_`) and in equilibrated
/// units. A tolerance takes the stricter of the two, so that a channel in large units cannot hide
/// one in small units.
struct TermSizes {
  double primal = 0;
  double posed_primal = 0;
  double dual = 0;
  double posed_dual = 0;
  double cancelled_dual = 0;
  double column_sum = 0;
};

/// Fills kDualResidual, and writes the size of each row's terms to kWork.
template <class Team>
DEEPCGS_HD TermSizes compute_dual_residual(const Team& team, const Instance& in) {
  TermSizes sizes;
  for (const int i : team.indices(in.size())) {
    const bool row = i < in.rows();
    const double scale = in.matrix.scale[i];
    const double curvature = in.curvature(kX, kPx, i);
    const double linear = in.scaled().linear()[i];
    const double link = row ? -in[kY][i] : in[kProduct][i];
    const double multiplier = in[kMultiplier][i];
    in[kDualResidual][i] = curvature + linear + link + multiplier;
    const double terms =
        larger(larger(fabs(curvature), fabs(linear)), larger(fabs(link), fabs(multiplier)));
    const double value = fabs(reported_value(in, i));
    sizes.primal = larger(sizes.primal, value);
    if (row) {
      in[kWork][i] = terms + kCancelled * in.scaled().diagonal()[i] * value;
      sizes.posed_primal = larger(sizes.posed_primal, value * scale);
      sizes.cancelled_dual = larger(sizes.cancelled_dual, fabs(link));
    } else {
      sizes.dual = larger(sizes.dual, terms);
      sizes.posed_dual = larger(sizes.posed_dual, terms / scale);
      sizes.column_sum += value;
    }
  }
  return {team.max(sizes.primal),     team.max(sizes.posed_primal),   team.max(sizes.dual),
          team.max(sizes.posed_dual), team.max(sizes.cancelled_dual), team.sum(sizes.column_sum)};
}

/// Measures the residuals and the duality gap. kProduct and kPx must be up to date with the
/// iterate.
template <class Team>
DEEPCGS_HD Optimality measure(const Team& team, const Instance& in) {
  const TermSizes sizes = compute_dual_residual(team, in);
  const double cost_scale = in.progress->cost_scale;
  StopTest test{in.tolerances};
  Optimality result{};
  Outcome& outcome = result.outcome;

  double cancelled = 0;
  double leverage = 0;
  double strictness = 0;
  for (const int i : team.indices(in.size())) {
    const bool row = i < in.rows();
    const Penalty penalty(in.scaled(), i);
    const double scale = in.matrix.scale[i];
    const double value = reported_value(in, i);
    const double x = in[kX][i];
    const double multiplier = in[kMultiplier][i];
    const double residual = in[kDualResidual][i];
    const double distance = penalty.distance(value);

    double primal = penalty.soft() ? 0 : distance;
    if (in.scaled().diagonal()[i] > 0) primal = larger(primal, fabs(value - x));
    outcome.primal_residual = larger(outcome.primal_residual, primal * scale);
    const double primal_tolerance = test.tolerance(
        smaller(sizes.posed_primal / scale, sizes.primal) + kCancelled * sizes.column_sum,
        1 / scale);
    test.compare(primal, primal_tolerance);

    const double dual = fabs(residual) + larger(0.0, fabs(multiplier) - penalty.weight);
    const double dual_size = row ? larger(in[kWork][i], sizes.dual)
                                 : smaller(sizes.dual, sizes.posed_dual * scale) +
                                       kCancelledInColumns * sizes.cancelled_dual;
    outcome.dual_residual = larger(outcome.dual_residual, dual / scale);
    result.dual_norm = larger(result.dual_norm, row ? dual / larger(1.0, dual_size) : dual);
    test.compare(dual, test.tolerance(dual_size, cost_scale * scale));

    // The duality gap, as Σ xᵢ·residualᵢ plus each penalty's Fenchel gap, so that little cancels.
    const double cost = penalty.soft() ? penalty.weight * distance : 0;
    const double bound = multiplier == 0 ? value : penalty.bound_for(multiplier);
    outcome.gap += value * residual + (cost + multiplier * (bound - value));
    const double quadratic = (value - 0.5 * x) * in.curvature(kX, kPx, i);
    const double linear = in.scaled().linear()[i] * value;
    outcome.objective += quadratic + linear + cost;
    if (!row) result.fine_objective += fabs(quadratic) + fabs(linear) + cost;
    cancelled += fabs(quadratic) + fabs(linear);
    if (row) {
      leverage += penalty.soft() ? penalty.weight : fabs(multiplier);
      strictness = larger(strictness, 1 / primal_tolerance);
      const bool touching = penalty.soft() && fabs(value - bound) < kTouching * sizes.column_sum;
      cancelled +=
          kTypicalEntry * sizes.column_sum * (touching ? penalty.weight : fabs(multiplier));
    }
  }
  const double objective = team.sum(outcome.objective) + in.scaled().constant();
  const double gap = fabs(team.sum(outcome.gap));
  const double floor = kCancelled * team.sum(cancelled);
  test.merit = team.max(test.merit);
  const double gap_tolerance = test.tolerance(fabs(objective) + floor, cost_scale);
  test.compare(gap, gap_tolerance);
  strictness = larger(team.max(strictness), team.sum(leverage) / gap_tolerance);
  result.primal_floor =
      clamped(kUnfeltFraction / strictness, kRounding * sizes.primal, kHighestFloor * sizes.primal);
  result.merit = is_finite(gap) && is_finite(objective) ? test.merit : kInfinity;

  outcome.objective = objective / cost_scale;
  outcome.gap = gap / cost_scale;
  outcome.primal_residual = team.max(outcome.primal_residual);
  outcome.dual_residual = team.max(outcome.dual_residual) / cost_scale;
  result.dual_norm = team.max(result.dual_norm);
  result.gap_tolerance = gap_tolerance;
  result.primal_size = sizes.primal;
  result.dual_size = sizes.dual + kCancelled * sizes.cancelled_dual;
  result.fine_objective = smaller(
      fabs(objective), larger(team.sum(result.fine_objective), kCancelled * fabs(objective)));
  return result;
}

/// Brings coordinate i of the stored solution into the workspace.
DEEPCGS_HD inline void recall(const Instance& in, int i) {
  const double scale = in.matrix.scale[i];
  const double dual_scale = in.progress->cost_scale * scale;
  in[kX][i] = in.solution.x()[i] / scale;
  in[kMultiplier][i] = in.solution.multiplier()[i] * dual_scale;
  if (i < in.rows()) in[kY][i] = in.solution.y()[i] * dual_scale;
}

/// Stores the iterate as the answer.
template <class Team>
DEEPCGS_HD void store(const Team& team, const Instance& in, const Outcome& outcome) {
  for (const int i : team.indices(in.size())) {
    const double scale = in.matrix.scale[i];
    const double dual_scale = 1 / (in.progress->cost_scale * scale);
    in.solution.x()[i] = reported_value(in, i) * scale;
    in.solution.multiplier()[i] = in[kMultiplier][i] * dual_scale;
    if (i < in.rows()) in.solution.y()[i] = in[kY][i] * dual_scale;
  }
  publish(team, in.outcome, outcome);
}

}  // namespace deepcgs::detail
