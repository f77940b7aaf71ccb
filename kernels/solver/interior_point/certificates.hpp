#pragma once

// Certificates that a problem is infeasible or unbounded. Each candidate is verified against the
// problem's data, so the verdict does not depend on whether it came from a warm start.

#include "kernels/solver/coordinate.hpp"

namespace deepcgs::detail {

/// A certificate's equations must hold to this tolerance, relative to its largest entry.
inline constexpr double kCertificateTolerance = 1e-9;
/// A certificate must also rule out every point up to this many times the size of the iterate.
inline constexpr double kCertificateReach = 1e4;
/// An unbounded ray has a tighter tolerance, since even slight curvature bounds a problem.
inline constexpr double kRayTolerance = 1e-3 * kCertificateTolerance;
/// The relative errors that rounding may have left in a bound, and in a ray's equations.
inline constexpr double kBoundRounding = 1e-14;
inline constexpr double kRayRounding = 1e-15;

/// Looks for a Farkas certificate: multipliers d of hard bounds with Aᵀd = 0 and Σ dᵢ · boundᵢ < 0.
/// Stores the certificate if it finds one.
template <class Team>
DEEPCGS_HD bool proves_infeasible(const Team& team, const Instance& in, Vector y, Vector product) {
  const auto admissible = [&](int i, double d) {
    const Penalty penalty(in.scaled(), i);
    return !penalty.soft() && is_finite(penalty.bound_for(d));
  };
  const auto entry = [&](int i) { return i < in.rows() ? in[y][i] : -in[product][i]; };
  double size = 0;
  double posed_size = 0;
  double error = 0;
  double support = 0;
  for (const int i : team.indices(in.size())) {
    const double d = entry(i);
    if (!admissible(i, d)) {
      error = larger(error, fabs(d));
      continue;
    }
    const double bound = Penalty(in.scaled(), i).bound_for(d);
    // The bounds are widened by the tolerance, so that a problem that is infeasible through
    // rounding alone counts as feasible.
    support += d * bound + fabs(d) * (in.tolerances.absolute / in.matrix.scale[i] +
                                      larger(in.tolerances.relative, kBoundRounding) * fabs(bound));
    size = larger(size, fabs(d));
    posed_size = larger(posed_size, fabs(d) / in.matrix.scale[i]);
  }
  support = team.sum(support);
  if (!(support < 0)) return false;
  error = team.max(error);
  if (error > kCertificateTolerance * team.max(size)) return false;
  if (error * kCertificateReach * larger(1.0, in.progress->primal_size) > -support) return false;
  posed_size = team.max(posed_size);
  for (const int i : team.indices(in.size())) {
    const double d = entry(i);
    in.solution.multiplier()[i] = admissible(i, d) ? d / (in.matrix.scale[i] * posed_size) : 0;
  }
  return true;
}

/// Checks whether the step is a direction without curvature that satisfies every hard bound and
/// lowers the cost. Stores the direction if so.
template <class Team>
DEEPCGS_HD bool proves_unbounded(const Team& team, const Instance& in) {
  const auto entry = [&](int i) { return i < in.rows() ? in[kStepProduct][i] : in[kStepX][i]; };
  double size = 0;
  double posed_size = 0;
  double error = 0;
  double slope = 0;
  for (const int i : team.indices(in.size())) {
    const Penalty penalty(in.scaled(), i);
    const double d = entry(i);
    const double outward = is_finite(penalty.bound_for(d)) ? fabs(d) : 0;
    slope += in.scaled().linear()[i] * d + (penalty.soft() ? penalty.weight * outward : 0);
    error =
        larger(error, larger(penalty.soft() ? 0 : outward, fabs(in.curvature(kStepX, kStepPx, i))));
    if (i < in.rows()) continue;
    slope += fabs(d) * in.tolerances.absolute * in.progress->cost_scale * in.matrix.scale[i];
    size = larger(size, fabs(d));
    posed_size = larger(posed_size, fabs(d) * in.matrix.scale[i]);
  }
  slope = team.sum(slope);
  if (!(slope < 0)) return false;
  error = team.max(error);
  size = team.max(size);
  if (error > kRayTolerance * size) return false;
  if (larger(error, kRayRounding * size) * kCertificateReach > -slope) return false;
  posed_size = team.max(posed_size);
  for (const int i : team.indices(in.size())) {
    in.solution.x()[i] = entry(i) * in.matrix.scale[i] / posed_size;
  }
  return true;
}

}  // namespace deepcgs::detail
