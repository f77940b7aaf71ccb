#pragma once

// Judges a QP's answer by its residuals in double precision, with a bound on their rounding errors.

#include "kernels/solver/qp/matrices.hpp"

namespace deepcgs::detail {

struct QpCheck {
  QpOutcome outcome;
  /// The largest residuals in units that do not depend on the user's, each relative to its terms.
  double error;
};

/// The rounding error of a sum of k products is at most k times this fraction of the sum of their
/// magnitudes.
inline constexpr double kProductError = 1.2e-16;

/// Checks the answer in `v`, and writes v.residual. v.z, v.curvature and v.force must be up to date
/// with v.x and v.y. An x that is smaller than `floor` counts as zero. An adjoint's inactive rows
/// have no bounds.
template <class Team>
DEEPCGS_HD_CALLED QpCheck check_answer(const Team& team, const QpLaunch& launch,
                                       const QpMatrices<Team>& matrices, const QpVectors& v,
                                       const double* q, const int* sides, double floor) {
  const bool is_adjoint = launch.stage == QpStage::adjoint;
  const HessianFactor& hessian = matrices.hessian;
  const RowFactor& rows = matrices.rows;
  double dual = 0, dual_size = 0, scaled_dual = 0, scaled_size = 0, most_root = 0;
  double quadratic = 0, linear = 0, x_sum = 0, x_size = 0, x_by_roots = 0, linear_terms = 0;
  for (const int j : team.indices(launch.shape.variables)) {
    const double residual = fabs(v.residual[j] = v.curvature[j] + q[j] + v.force[j]);
    const double size = larger(larger(fabs(v.curvature[j]), fabs(v.force[j])), fabs(q[j]));
    dual = larger(dual, residual);
    dual_size = larger(dual_size, size);
    scaled_dual = larger(scaled_dual, residual * hessian.spreads[j]);
    scaled_size = larger(scaled_size, size * hessian.spreads[j]);
    most_root = larger(most_root, hessian.roots[j]);
    quadratic += v.curvature[j] * v.x[j];
    linear += q[j] * v.x[j];
    linear_terms += fabs(q[j] * v.x[j]);
    x_sum += fabs(v.x[j]);
    x_size += fabs(v.x[j]) * hessian.inverse_spreads[j];
    x_by_roots += fabs(v.x[j]) * hessian.roots[j];
  }
  double primal = 0, primal_size = 0, scaled_primal = 0, support = 0, support_terms = 0, y_size = 0;
  for (const int i : team.indices(launch.shape.rows)) {
    const double above = v.z[i] - v.upper[i];
    const double below = v.lower[i] - v.z[i];
    const double miss = is_adjoint && sides[i] == 0 ? 0 : larger(above, below);
    const double gap = sides[i] > 0 ? -above : sides[i] < 0 ? -below : 0;
    const double term = larger(v.y[i], 0.0) * smaller(v.upper[i], kVast) +
                        smaller(v.y[i], 0.0) * larger(v.lower[i], -kVast);
    primal = larger(primal, miss);
    primal_size = larger(primal_size, fabs(v.z[i]));
    scaled_primal = larger(scaled_primal, larger(miss, gap) * rows.inverse_norms[i]);
    support += term;
    support_terms += fabs(term);
    y_size += fabs(v.y[i]) * rows.norms[i];
  }
  quadratic = team.sum(quadratic);
  linear = team.sum(linear);
  support = team.sum(support);
  x_sum = team.sum(x_sum);
  x_size = team.sum(x_size);
  x_by_roots = team.sum(x_by_roots);
  dual_size = team.max(dual_size);
  QpOutcome found{Status::numerical_error, 0,
                  quadratic / 2 + linear,  team.max(primal),
                  team.max(dual),          fabs(quadratic + linear + support)};

  // |Pⱼₖ| ≤ rootⱼ rootₖ + asymmetry, and |Aᵢⱼ| ≤ normᵢ / spreadⱼ ≤ normᵢ rootⱼ.
  const double unit = kProductError * (2 * launch.shape.variables + 4);
  const double skew = hessian.header->asymmetry * x_sum;
  const double primal_doubt = unit * rows.header->largest_norm * x_size;
  const double dual_doubt =
      unit * (team.max(most_root) * (x_by_roots + team.sum(y_size)) + skew + dual_size);
  const double gap_doubt =
      unit * (x_by_roots * x_by_roots + skew * x_sum + team.sum(linear_terms + support_terms));
  const double gap_size = larger(larger(fabs(quadratic), fabs(linear)), fabs(support));
  primal_size = team.max(primal_size);
  // The sizes of the terms have the same rounding error as the residuals.
  const auto passes = [&](double sign) {
    const auto within = [&](double residual, double size, double doubt) {
      return residual + sign * doubt <= launch.eps_abs + launch.eps_rel * (size - sign * doubt);
    };
    return within(found.primal_residual, primal_size, primal_doubt) &&
           within(found.dual_residual, dual_size, dual_doubt) &&
           within(found.gap, gap_size, gap_doubt);
  };
  // A NaN in x or y escapes the maxima, but not the sums.
  if (!is_finite(found.gap + dual_doubt)) return {found, kInfinity};
  if (passes(-1)) found.status = passes(1) ? Status::solved : Status::inaccurate;
  const auto ratio = [](double residual, double size) {
    return residual > 0 ? residual / size : 0;
  };
  return {found, larger(ratio(team.max(scaled_primal), x_size + floor),
                        ratio(team.max(scaled_dual), team.max(scaled_size)))};
}

/// Whether v.y proves that no x comes within tolerance of the bounds. v.force must hold Aᵀy, and
/// `scale` is the size of the x that the proof must cover.
template <class Team>
DEEPCGS_HD_CALLED bool proves_infeasibility(const Team& team, const QpLaunch& launch,
                                            const QpMatrices<Team>& matrices, const QpVectors& v,
                                            double scale) {
  // Aᵀy must vanish to kProofError times its terms. The contradiction between the bounds must be
  // kMargin times larger than anything that the remainder of Aᵀy could offset.
  constexpr double kProofError = 1e-12;
  constexpr double kMargin = 1e6;
  double support = 0, terms = 0, error = 0;
  for (const int i : team.indices(launch.shape.rows)) {
    if (v.y[i] == 0) continue;
    const double bound = v.y[i] > 0 ? v.upper[i] : v.lower[i];
    const double room = launch.eps_abs + larger(launch.eps_rel, kProofError) * fabs(bound);
    support += v.y[i] * bound + fabs(v.y[i]) * room;
    terms += fabs(v.y[i]) * matrices.rows.norms[i];
  }
  for (const int j : team.indices(launch.shape.variables))
    error = larger(error, fabs(v.force[j]) * matrices.hessian.spreads[j]);
  error = team.max(error);
  terms = team.sum(terms);
  support = team.sum(support);
  return error <= kProofError * terms && kMargin * error * scale < -support;
}

}  // namespace deepcgs::detail
