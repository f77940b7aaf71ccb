#pragma once

// The kernels around cuSOLVER's batched Cholesky.

#include "kernels/cuda/block_team.cuh"
#include "kernels/cuda/fleet.cuh"
#include "kernels/solver/reflections.hpp"

namespace deepcgs::detail {

inline constexpr int kTile = 64;
inline constexpr int kTileDepth = 16;
inline constexpr int kTileSide = 16;  ///< Threads along each side of a tile.
inline constexpr int kAssemblyThreads = kTileSide * kTileSide;

/// Zeroes the lower triangle. One call factorises matrices of one order, so a narrower instance is
/// padded with the identity, and its right-hand side with zeros.
struct ClearKkt {
  __device__ void operator()(const BlockTeam& /*team*/, const Instance& in) const {
    const int order = in.shape.kkt_order();
    for (int j = 0; j < order; ++j) {
      for (const int i : BlockTeam::share(j, order))
        in.kkt(i, j) = i == j && j >= in.order() ? 1 : 0;
    }
    for (const int j : BlockTeam::share(in.order(), order)) in[kReduced][in.rows() + j] = 0;
  }
};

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

/// Adds the outer products to the lower triangle. Block (instance, tile row, tile column) reads the
/// shared A and scales it on the way into shared memory; those above the diagonal do nothing.
static __global__ void __launch_bounds__(kAssemblyThreads)
    assemble(const __grid_constant__ Fleet fleet) {
  __shared__ double left[kTileDepth][kTile];
  __shared__ double right[kTileDepth][kTile];
  const int first_row = static_cast<int>(blockIdx.y) * kTile;
  const int first_column = static_cast<int>(blockIdx.z) * kTile;
  if (first_column > first_row) return;
  const Instance in = fleet.instance(static_cast<int>(blockIdx.x));
  const OuterProducts products = in.outer_products();
  const int count = in.progress->orthogonal || first_row >= products.order ? 0 : products.count;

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
  patch.store(in.kkt, first_row, first_column, products.order, in.progress->shift);
}

/// cuSOLVER's `info` misses a NaN, so the diagonal is checked too.
struct InspectFactor {
  const int* info;

  __device__ void operator()(const BlockTeam& team, const Instance& in) const {
    bool broken = info[blockIdx.x] != 0;
    for (const int j : BlockTeam::share(in.order()))
      broken = broken || !(in.kkt(j, j) > 0 && in.kkt(j, j) < kInfinity);
    broken = BlockTeam::max(broken ? 1 : 0) > 0;
    if (BlockTeam::leads()) in.progress->rejected = broken;
    if (!broken && in.progress->orthogonal) fold_in_by_reflections(team, in);
  }
};

/// Lists the active instances' matrices and right-hand sides for the batched calls.
struct WritePointerTables {
  double** matrices;
  double** vectors;

  __device__ void operator()(const BlockTeam& /*team*/, const Instance& in) const {
    if (!BlockTeam::leads()) return;
    matrices[blockIdx.x] = in.kkt.data;
    vectors[blockIdx.x] = in[kReduced] + (in.shape.row_form ? 0 : in.rows());
  }
};

}  // namespace deepcgs::detail
