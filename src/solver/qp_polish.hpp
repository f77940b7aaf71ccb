#pragma once

// An interior point stays a little way from the bounds that hold at the optimum. The condensed path
// takes it the rest of the way, starting from those bounds.

#include "src/solver/qp_residuals.hpp"

namespace deepcgs::detail {

/// Replaces the x and y of a result that is `solved` or `inaccurate`, and certifies them. Returns
/// false, and changes nothing, unless the new ones are `solved`.
bool polish(const QpInstance& qp, const SolverSettings& settings, QpResult& result);

}  // namespace deepcgs::detail
