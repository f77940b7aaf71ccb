#pragma once

// Products of a column-major matrix with one vector, by a team. Each ends with a barrier, and no
// result may overlap an operand. block_products.cuh has versions for a whole block of a GPU.

#include <type_traits>

#include "kernels/dense/cpu/dense.hpp"

namespace deepcgs::detail {

template <class Team>
inline constexpr bool kOnHost = std::is_same_v<Team, SerialTeam>;
/// On the CPU, plain loops beat a call of the vector routines up to this many multiplications.
inline constexpr int kMostInlineProducts = 12;

/// y += Σₖ weights[k] · vₖ, for `count` vectors vₖ that begin at base + starts[k].
template <class Team>
DEEPCGS_HD_CALLED void add_vectors(const Team& team, const double* base, const int* starts,
                                   int count, const double* weights, int length, double* y) {
  if constexpr (kOnHost<Team>) {
    if (count * length > kMostInlineProducts)
      return dense_routines().add_vectors(base, starts, count, weights, length, y);
  }
  // When each GPU thread has its own instance, the threads of a warp read the same vectors but
  // different weights. Each weight that is loaded is therefore used for several rows.
  constexpr int kRows = 8;
  int done = 0;
  for (; Team::kAlone && !kOnHost<Team> && done + kRows <= length; done += kRows) {
    double sums[kRows];
    for (int i = 0; i < kRows; ++i) sums[i] = y[done + i];
    for (int k = 0; k < count; ++k) {
      for (int i = 0; i < kRows; ++i) sums[i] += weights[k] * base[starts[k] + done + i];
    }
    for (int i = 0; i < kRows; ++i) y[done + i] = sums[i];
  }
  for (const int i : team.indices(done, length)) {
    double sum = y[i];
    for (int k = 0; k < count; ++k) sum += weights[k] * base[starts[k] + i];
    y[i] = sum;
  }
  team.sync();
}

/// y ← A x.
template <class Team>
DEEPCGS_HD_CALLED void multiply(const Team& team, const double* a, Offset ld, int rows, int columns,
                                const double* x, double* y) {
  if constexpr (kOnHost<Team>) {
    if (rows * columns > 2 * kMostInlineProducts)
      return dense_routines().multiply(a, ld, rows, columns, x, y);
  }
  for (const int i : team.indices(rows)) {
    double sum = 0;
    for (int j = 0; j < columns; ++j) sum += a[i + j * ld] * x[j];
    y[i] = sum;
  }
  team.sync();
}

/// The layout of `width` vectors x and of their results y.
struct Group {
  int width = 1;
  Offset x_stride = 0;
  Offset y_stride = 0;
};

/// y ← A x for each vector of a group, or y += A x if `add` is set.
template <class Team>
DEEPCGS_HD_CALLED void multiply_group(const Team& team, const double* a, Offset ld, int rows,
                                      int columns, const double* x, double* y, Group group,
                                      bool add) {
  for (int w = 0; w < group.width; ++w, x += group.x_stride, y += group.y_stride) {
    for (const int i : team.indices(rows)) {
      double sum = add ? y[i] : 0;
      for (int j = 0; j < columns; ++j) sum += a[i + j * ld] * x[j];
      y[i] = sum;
    }
  }
  team.sync();
}

/// y ← Aᵀx.
template <class Team>
DEEPCGS_HD_CALLED void multiply_transposed(const Team& team, const double* a, Offset ld, int rows,
                                           int columns, const double* x, double* y) {
  if constexpr (kOnHost<Team>) {
    if (rows * columns > 2 * kMostInlineProducts)
      return dense_routines().multiply_transposed(a, ld, rows, columns, x, y);
  }
  for (const int j : team.indices(columns)) {
    double sum = 0;
    for (int i = 0; i < rows; ++i) sum += a[i + j * ld] * x[i];
    y[j] = sum;
  }
  team.sync();
}

/// y += factor · x. This function does not synchronise.
template <class Team>
DEEPCGS_HD void add_scaled(const Team& team, double factor, const double* x, double* y,
                           int length) {
  if constexpr (kOnHost<Team>) {
    if (length > kMostInlineProducts) return dense_routines().add_scaled(factor, x, y, length);
  }
  for (const int i : team.indices(length)) y[i] += factor * x[i];
}

}  // namespace deepcgs::detail
