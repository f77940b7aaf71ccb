#pragma once

// The verdicts on a general QP that its own iteration does not always reach.

#include "kernels/solver/batch.hpp"
#include "src/solver/qp_residuals.hpp"

namespace deepcgs::detail {

/// In the solver's form, with `weight` on each unit beyond a bound. One that is not `valid` is
/// refused by the solver.
void pose_qp(const QpInstance& qp, bool valid, const Problem& problem, double weight = kInfinity);

/// Where the iteration stalled, looks for a proof that the problem is infeasible or unbounded.
/// Where it found a falling ray, which proves nothing without a feasible point, looks for the first
/// of those.
void settle_verdict(const QpInstance& qp, const SolverSettings& settings, QpResult& result);

/// For a P that is slightly indefinite. A stationary point is a minimum only if P curves upwards
/// along all the constraints that hold it; any other gets Status::invalid_data.
void refuse_saddle(const QpInstance& qp, QpResult& result);

}  // namespace deepcgs::detail
