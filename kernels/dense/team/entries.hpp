#pragma once

// Entrywise operations on vectors, by a team. Only the functions that return a value synchronise.

#include <cstring>

#include "kernels/dense/team/products.hpp"

namespace deepcgs::detail {

/// y ← a − b.
template <class Team>
DEEPCGS_HD void subtract(const Team& team, const double* a, const double* b, double* y,
                         int length) {
  for (const int i : team.indices(length)) y[i] = a[i] - b[i];
}

/// y ← shifts + scales · x, where y may be x.
template <class Team>
DEEPCGS_HD void scale_and_shift(const Team& team, const double* x, const double* scales,
                                const double* shifts, double* y, int length) {
  for (const int i : team.indices(length)) y[i] = shifts[i] + scales[i] * x[i];
}

template <class Team>
DEEPCGS_HD void copy_entries(const Team& team, const double* x, double* y, int length) {
  if constexpr (kOnHost<Team>) {
    std::memcpy(y, x, length * sizeof(double));
  } else {
    for (const int i : team.indices(length)) y[i] = x[i];
  }
}

/// Returns whether any entries differ. A NaN differs from everything.
template <class Team>
DEEPCGS_HD bool differ(const Team& team, const double* a, const double* b, int length) {
  bool same = true;
  for (const int i : team.indices(length)) same = same && a[i] == b[i];
  return team.max(same ? 0 : 1) > 0;
}

template <class Team>
DEEPCGS_HD double dot_product(const Team& team, const double* a, const double* b, int length) {
  if constexpr (kOnHost<Team>) {
    if (length > kMostInlineProducts) return dense_routines().dot(a, b, length);
  }
  double sum = 0;
  for (const int i : team.indices(length)) sum += a[i] * b[i];
  return team.sum(sum);
}

}  // namespace deepcgs::detail
