#pragma once

// Triangular factors that are updated in place. Their columns lie anywhere in one array, so that
// removing or reordering one moves only an index.

#include <cmath>

#include "kernels/dense/cpu/dense.hpp"

namespace deepcgs::detail {

/// Takes (keep, drop) to (norm, 0).
struct Rotation {
  /// Below this the squares have underflowed, and the rotation is left out.
  static constexpr double kLeastNorm = 1e-150;
  double norm;
  double c = 1;
  double s = 0;

  Rotation(double keep, double drop) : Rotation(keep, drop, keep * keep + drop * drop) {}
  /// A chain of rotations can sum its squares without waiting for each root.
  Rotation(double keep, double drop, double squares) : norm(std::sqrt(squares)) {
    if (!(norm > kLeastNorm)) return;
    const double inverse = 1 / norm;
    c = keep * inverse;
    s = drop * inverse;
  }
};

/// Column c begins at base + start[c]. Each solve overwrites v.
struct ListedColumns {
  double* base;
  const int* start;

  double* operator[](int c) const { return base + start[c]; }

  void solve_upper(int order, double* v) const;
  void solve_upper_transposed(int order, double* v) const;
  void solve_lower(int order, double* v) const;
  void solve_lower_transposed(int order, double* v) const;
  /// Rotates the rows of an upper triangle whose columns from `first` reach one row too far, until
  /// they do not. Needs twice the order in scratch.
  void restore_upper(int first, int order, double* scratch) const;
};

}  // namespace deepcgs::detail
