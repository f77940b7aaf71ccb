#pragma once

// An interior-point solution stops a little short of the bounds that are active at the optimum.
// Polishing runs the condensed path from that active set, which puts the solution exactly on the
// bounds.

#include "src/solver/qp_residuals.hpp"

namespace deepcgs::detail {

/// Replaces the x and y of a result that is `solved` or `inaccurate`, and certifies them. Returns
/// false, and changes nothing, unless the polished result is `solved`.
bool polish(const QpInstance& qp, const SolverSettings& settings, QpResult& result);

}  // namespace deepcgs::detail
