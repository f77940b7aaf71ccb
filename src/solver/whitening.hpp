#pragma once

// The change of basis under which the KKT matrices of one metric's jobs can be factorised in single
// precision.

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

/// For a problem with ℓ1 columns. Empty if about half of its rows or more are targets, if W has too
/// many bands, or if a typical KKT matrix has no Cholesky factor.
std::optional<Whitening> make_whitening(const Shape& shape, const ScaledMatrix& matrix,
                                        const Problem& typical);

}  // namespace deepcgs::detail
