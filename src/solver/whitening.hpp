#pragma once

// A change of basis that lets the KKT matrices of all the jobs with one metric be factorised in
// single precision.

#include <optional>
#include <vector>

#include "kernels/solver/matrix_set.hpp"

namespace deepcgs::detail {

/// The arrays of a GramView, on the host.
struct Whitening {
  std::vector<double> whitening;
  std::vector<float> whitened;
  std::vector<float> whitened_gram;
  int targets = 0;
};

/// Computes the whitening for a problem with ℓ1 penalties on its columns. The targets are the
/// leading rows that have equal bounds and no curvature. Returns nothing if about half of the rows
/// or more are targets, if W has too many bands, or if a typical KKT matrix has no Cholesky factor.
std::optional<Whitening> make_whitening(const Shape& shape, const ScaledMatrix& matrix,
                                        const Problem& typical);

}  // namespace deepcgs::detail
