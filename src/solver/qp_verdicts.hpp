#pragma once

// Tests a general QP for infeasibility, unboundedness and saddle points, which the interior-point
// iteration does not always detect.

#include "kernels/solver/batch.hpp"
#include "src/solver/qp_residuals.hpp"

namespace deepcgs::detail {

/// Writes the QP in the solver's form, with a cost of `weight` for each unit by which a bound is
/// violated. A QP that is not `valid` is marked so that the solver refuses it.
void pose_qp(const QpInstance& qp, bool valid, const Problem& problem, double weight = kInfinity);

/// If the iteration stalled, looks for a certificate that the problem is infeasible or unbounded.
/// If the iteration found a ray of descent, looks only for a certificate of infeasibility, because
/// such a ray proves unboundedness only for a feasible problem.
void settle_verdict(const QpInstance& qp, const SolverSettings& settings, QpResult& result);

/// Checks a solution for a P that is slightly indefinite. A stationary point is a minimum only if P
/// has no negative curvature in the null space of the active constraints. Any other point gets
/// Status::invalid_data.
void refuse_saddle(const QpInstance& qp, QpResult& result);

}  // namespace deepcgs::detail
