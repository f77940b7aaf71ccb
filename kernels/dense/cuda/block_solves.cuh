#pragma once

#include "kernels/dense/cuda/block_products.cuh"
#include "kernels/dense/triangle.hpp"

namespace deepcgs::detail {

/// The width of a panel. Every block has at least this many threads.
inline constexpr int kSolvePanel = 32;

/// A lower triangular matrix that equals the identity except in its first `columns` columns. That
/// number is a multiple of eight, or else the order. One block solves with the matrix, reads it
/// once, and ends with a barrier.
template <class Real>
struct BlockTriangle {
  const Real* data;
  Offset leading_dimension;
  int order;
  int columns;

  /// x ← L⁻¹x, or L⁻ᵀx.
  __device__ void solve(bool transposed, Real* x) const {
    const int panels = (columns + kSolvePanel - 1) / kSolvePanel;
    for (int pass = 0; pass < panels; ++pass) {
      const int first = (transposed ? panels - 1 - pass : pass) * kSolvePanel;
      const int last = smaller(first + kSolvePanel, columns);
      const BlockMatrix<Real> below{data + last + first * leading_dimension, leading_dimension,
                                    order - last, last - first};
      if (transposed && last < order)
        below.multiply_transposed(x + last, [&](int j, Real sum) { x[first + j] -= sum; });
      solve_corner(first, last - first, transposed, x);
      if (!transposed && last < order)
        below.multiply(x + first, [&](int i, Real sum) { x[last + i] -= sum; });
    }
  }

 private:
  /// Solves with the diagonal block that starts at `first`. Each thread holds one unknown.
  __device__ void solve_corner(int first, int width, bool transposed, Real* x) const {
    __shared__ Real corner[kSolvePanel][kSolvePanel + 1];
    __shared__ Real solved[kSolvePanel];
    for (const int entry : BlockTeam::indices(width * kSolvePanel)) {
      const int i = entry % kSolvePanel;
      const int j = entry / kSolvePanel;
      if (j <= i && i < width) corner[j][i] = data[first + i + (first + j) * leading_dimension];
    }
    __syncthreads();
    const int own = BlockTeam::rank();
    Real value = own < width ? x[first + own] : 0;
    const Real inverse = own < width ? 1 / corner[own][own] : 0;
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
};

/// x ← (L Lᵀ)⁻¹x.
__device__ inline void cholesky_solve(const Triangle& factor, int order, double* x) {
  const BlockTriangle<double> lower{factor.data, factor.leading_dimension, order, order};
  for (int pass = 0; pass < 2; ++pass) lower.solve(pass == 1, x);
}

}  // namespace deepcgs::detail
