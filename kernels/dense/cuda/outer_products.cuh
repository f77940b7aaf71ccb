#pragma once

#include "kernels/base/cuda/block_team.cuh"
#include "kernels/dense/triangle.hpp"

namespace deepcgs::detail {

inline constexpr int kTile = 64;
inline constexpr int kTileDepth = 16;
inline constexpr int kTileSide = 16;  ///< Threads along each side of a tile.
inline constexpr int kAssemblyThreads = kTileSide * kTileSide;

/// One thread's 4×4 entries of a tile, kTileSide apart, so that neighbours read neighbouring words.
struct TilePatch {
  static constexpr int kSize = kTile / kTileSide;
  double sums[kSize][kSize] = {};
  int row = BlockTeam::rank() % kTileSide;
  int column = BlockTeam::rank() / kTileSide;

  __device__ void add(const double* left, const double* right) {
    for (int a = 0; a < kSize; ++a) {
      for (int b = 0; b < kSize; ++b)
        sums[a][b] = __fma_rn(left[row + a * kTileSide], right[column + b * kTileSide], sums[a][b]);
    }
  }

  __device__ void store(const Triangle& kkt, int first_row, int first_column, int order,
                        double shift) const {
    for (int b = 0; b < kSize; ++b) {
      for (int a = 0; a < kSize; ++a) {
        const int i = first_row + row + a * kTileSide;
        const int j = first_column + column + b * kTileSide;
        if (j <= i && i < order) kkt(i, j) = (kkt(i, j) + sums[a][b]) * (i == j ? 1 + shift : 1);
      }
    }
  }
};

/// One block adds a tile of the outer products, and raises the diagonal by the relative shift. It
/// reads the shared source, and scales it on the way into shared memory.
__device__ inline void add_tile(const OuterProducts& products, int first_row, int first_column,
                                double shift, const Triangle& triangle) {
  __shared__ double left[kTileDepth][kTile];
  __shared__ double right[kTileDepth][kTile];
  const int count = first_row < products.order ? products.count : 0;
  TilePatch patch;
  for (int first = 0; first < count; first += kTileDepth) {
    for (const int entry : BlockTeam::share(kTileDepth * kTile)) {
      const int k = entry / kTile;
      const int i = entry % kTile;
      const bool held = first + k < count;
      left[k][i] =
          held && first_row + i < products.order ? products.entry(first + k, first_row + i) : 0;
      right[k][i] = held && first_column + i < products.order
                        ? products.entry(first + k, first_column + i)
                        : 0;
    }
    __syncthreads();
    for (int k = 0; k < kTileDepth; ++k) patch.add(left[k], right[k]);
    __syncthreads();
  }
  patch.store(triangle, first_row, first_column, products.order, shift);
}

}  // namespace deepcgs::detail
