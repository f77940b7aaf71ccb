#pragma once

// The operands of a symmetric factorisation, as both back ends take them.

#include "kernels/base/team.hpp"

namespace deepcgs::detail {

/// The smallest shift of a diagonal, relative to that diagonal. It is just above the rounding error
/// of assembly.
inline constexpr double kLeastShift = 4e-15;

/// A lower triangle. It is column-major, unless the leading dimension is zero, in which case it is
/// packed in panels of eight rows.
struct Triangle {
  double* data;
  Offset leading_dimension;

  DEEPCGS_HD static constexpr Offset panel_start(Offset panel) { return 32 * panel * (panel + 1); }
  DEEPCGS_HD static constexpr Offset packed_size(int order) {
    return panel_start(padded(order) / 8);
  }
  DEEPCGS_HD static Offset packed_index(int i, int j) {
    return panel_start(i >> 3) + Offset{j} * 8 + (i & 7);
  }
  DEEPCGS_HD double& operator()(int i, int j) const {
    if (leading_dimension > 0) return data[i + j * leading_dimension];
    return data[packed_index(i, j)];
  }
};

/// The sum of v vᵀ over the columns j in `picks`, with v = root[j] · (source_j + Σₖ mix(j + k, j) ·
/// source_{j+k}).
struct OuterProducts {
  const double* source;
  Offset leading_dimension;
  int order;
  int count;
  const int* picks;
  const double* root;
  const double* mix;
  int bandwidth;
  int mix_length;

  DEEPCGS_HD double entry(int vector, int i) const {
    const int j = picks[vector];
    double value = source[j * leading_dimension + i];
    for (int k = 1; k <= bandwidth && j + k < mix_length; ++k) {
      value += mix[Offset{k - 1} * mix_length + j] * source[(j + k) * leading_dimension + i];
    }
    return root[j] * value;
  }
};

}  // namespace deepcgs::detail
