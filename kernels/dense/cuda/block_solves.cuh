#pragma once

#include "kernels/dense/cuda/block_products.cuh"
#include "kernels/dense/triangle.hpp"

namespace deepcgs::detail {

/// The width of a panel. No team is smaller.
inline constexpr int kSolvePanel = 32;

/// Solves with the triangle on the diagonal from `first`, or with its transpose. Each thread holds
/// one unknown.
__device__ inline void solve_corner(const Triangle& factor, int first, int width, bool transposed,
                                    double* x) {
  __shared__ double corner[kSolvePanel][kSolvePanel + 1];
  __shared__ double solved[kSolvePanel];
  for (const int entry : BlockTeam::indices(width * kSolvePanel)) {
    const int i = entry % kSolvePanel;
    const int j = entry / kSolvePanel;
    if (j <= i && i < width) corner[j][i] = factor(first + i, first + j);
  }
  __syncthreads();
  const int own = BlockTeam::rank();
  double value = own < width ? x[first + own] : 0;
  const double inverse = own < width ? 1 / corner[own][own] : 0;
  for (int step = 0; step < width; ++step) {
    const int j = transposed ? width - 1 - step : step;
    if (own == j) solved[j] = value *= inverse;
    __syncthreads();
    if (transposed ? own < j : own > j && own < width)
      value -= (transposed ? corner[own][j] : corner[j][own]) * solved[j];
  }
  if (own < width) x[first + own] = value;
  __syncthreads();
}

/// x ← (L Lᵀ)⁻¹x, by one block, which reads L once each way.
__device__ inline void cholesky_solve(const Triangle& factor, int order, double* x) {
  const int panels = (order + kSolvePanel - 1) / kSolvePanel;
  for (int pass = 0; pass < 2 * panels; ++pass) {
    const bool back = pass >= panels;
    const int first = (back ? 2 * panels - 1 - pass : pass) * kSolvePanel;
    const int last = smaller(first + kSolvePanel, order);
    const BlockMatrix<double> below{factor.data + last + first * factor.leading_dimension,
                                    factor.leading_dimension, order - last, last - first};
    if (back && last < order)
      below.multiply_transposed(x + last, [&](int j, double sum) { x[first + j] -= sum; });
    solve_corner(factor, first, last - first, back, x);
    if (!back && last < order)
      below.multiply(x + first, [&](int i, double sum) { x[last + i] -= sum; });
  }
}

}  // namespace deepcgs::detail
