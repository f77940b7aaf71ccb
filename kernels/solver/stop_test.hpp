#pragma once

// The test that every answer must pass to be `solved`. Each path applies it to the residuals of its
// own answer.

#include "kernels/base/team.hpp"

namespace deepcgs::detail {

struct Tolerances {
  double absolute = 0;
  double relative = 0;
  int max_iterations = 0;
  bool screening = false;
};

/// The smallest absolute tolerance. A purely relative tolerance would be zero whenever the terms
/// are, as at the start of a solve and at an optimum of zero.
inline constexpr double kLeastAbsolute = 1e-30;

inline Tolerances tolerances_of(const SolverSettings& settings) {
  return {larger(settings.eps_abs, kLeastAbsolute), settings.eps_rel, settings.max_iterations,
          settings.screening};
}

/// The residuals must be within this fraction of the tolerance, so that they still pass when summed
/// in another order.
inline constexpr double kPassingMerit = 0.5;

struct StopTest {
  Tolerances tolerances;
  double merit = 0;  ///< The largest ratio of a residual to its tolerance.

  /// Returns the tolerance for a residual whose terms have this size. `unit` is the user's 1 in the
  /// residual's units.
  DEEPCGS_HD double tolerance(double size, double unit = 1) const {
    return tolerances.absolute * unit + tolerances.relative * size;
  }
  DEEPCGS_HD void compare(double residual, double allowed) {
    if (residual > merit * allowed) merit = residual / allowed;
  }
  DEEPCGS_HD static bool passes(double merit) { return merit <= kPassingMerit; }
};

}  // namespace deepcgs::detail
