#pragma once

// KKT matrices of the row form that are made before a solve, with one weight for all the columns.

#include "kernels/dense/cpu/band.hpp"
#include "kernels/solver/matrix_set.hpp"

namespace deepcgs::detail {

/// Writes θ H, where H is the curvature that the rows of a problem with ℓ1 columns typically have
/// in the course of a solve. A Aᵀ + (θ H)⁻¹ is then a multiple of the KKT matrix in which every
/// column has the weight θ. The unit of cost is the columns' ℓ1 weight.
void write_typical_curvature(const Shape& shape, const ScaledMatrix& matrix, const Problem& problem,
                             double theta, Band& h);

/// Factorises h in place, and factorises A Aᵀ + h⁻¹ into a packed triangle, with its diagonal
/// raised by the relative shift. Returns false on a breakdown. Needs 8 · padded(rows) doubles of
/// scratch.
bool factorise_kkt(const double* gram, Band& h, double shift, double* factor, double* scratch);

/// The relative shift of a typical KKT matrix's diagonal, which outweighs the rounding error in
/// dependent rows.
inline constexpr double kTypicalShift = 1e-13;

}  // namespace deepcgs::detail
