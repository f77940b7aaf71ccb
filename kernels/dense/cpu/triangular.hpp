#pragma once

// Triangular factors that are updated in place. Their columns lie anywhere in one array, so that
// removing or reordering one moves only an index.

#include <cmath>

#include "kernels/dense/cpu/dense.hpp"

namespace deepcgs::detail {

/// The Givens rotation that takes (keep, drop) to (norm, 0).
struct Rotation {
  /// Below this norm the squares have underflowed, and the rotation is the identity.
  static constexpr double kLeastNorm = 1e-150;
  double norm;
  double c = 1;
  double s = 0;

  Rotation(double keep, double drop) : Rotation(keep, drop, keep * keep + drop * drop) {}
  /// Takes the sum of squares, which a chain of rotations can accumulate without waiting for each
  /// square root.
  Rotation(double keep, double drop, double squares) : norm(std::sqrt(squares)) {
    if (!(norm > kLeastNorm)) return;
    const double inverse = 1 / norm;
    c = keep * inverse;
    s = drop * inverse;
  }
};

/// A triangular matrix whose column c begins at base + start[c]. Each solve overwrites v.
struct ListedColumns {
  double* base;
  const int* start;

  double* operator[](int c) const { return base + start[c]; }

  void solve_upper(int order, double* v) const;
  void solve_upper_transposed(int order, double* v) const;
  void solve_lower(int order, double* v) const;
  void solve_lower_transposed(int order, double* v) const;
  /// Restores an upper triangle by rotating its rows, when each column from `first` on has one
  /// entry below the diagonal. Needs 2 · order doubles of scratch.
  void restore_upper(int first, int order, double* scratch) const;
};

}  // namespace deepcgs::detail
