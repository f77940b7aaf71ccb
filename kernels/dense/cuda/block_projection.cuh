#pragma once

// Computes x ← x − VᵀV x in one block, for a V with orthonormal rows. Such rows can be projected
// out of x a few at a time, and those few stay in registers between their two uses. V is therefore
// read only once.

#include "kernels/dense/cuda/block_products.cuh"

namespace deepcgs::detail {

/// V is stored by rows, and padded with zeros to `stride` columns and to whole panels of rows.
struct BlockProjector {
  using Floats = Pack<float>;
  static constexpr int kPanel = Floats::kSize;
  /// A thread keeps this many packs of each row in registers. That covers 1,536 columns, and any
  /// further columns are read twice.
  static constexpr int kHeld = 3;

  const float* data;
  int stride;
  int rows;

  /// Projects x, which has `stride` entries and is aligned to a Pack. Ends with a barrier.
  __device__ void project(float* x) const {
    const int first = BlockTeam::rank() * Floats::kSize;
    const int step = BlockTeam::size() * Floats::kSize;
    const StridedRange rest{first + kHeld * step, stride, step};
    Floats own[kHeld];
    for (int k = 0; k < kHeld; ++k) own[k] = load(x, first + k * step);
    for (int row = 0; row < rows; row += kPanel) {
      Slab held[kHeld];
      Floats sums{};
      for (int k = 0; k < kHeld; ++k) {
        held[k] = slab(row, first + k * step);
        held[k].add_products(own[k], sums);
      }
      for (const int j : rest) slab(row, j).add_products(load(x, j), sums);
      sums = BlockTeam::reduce(sums, [](Floats a, Floats b) {
        a.add(1, b);
        return a;
      });
      for (int k = 0; k < kHeld; ++k) own[k] = held[k].subtracted_from(own[k], sums);
      for (const int j : rest) slab(row, j).subtracted_from(load(x, j), sums).store(x + j);
    }
    for (int k = 0; k < kHeld; ++k) {
      if (first + k * step < stride) own[k].store(x + first + k * step);
    }
    __syncthreads();
  }

 private:
  /// One pack from each row of a panel.
  struct Slab {
    Floats rows[kPanel];

    __device__ void add_products(Floats x, Floats& sums) const {
      for (int i = 0; i < kPanel; ++i) {
        for (int k = 0; k < Floats::kSize; ++k) sums.at[i] += rows[i].at[k] * x.at[k];
      }
    }
    __device__ Floats subtracted_from(Floats x, Floats weights) const {
      for (int i = 0; i < kPanel; ++i) x.add(-weights.at[i], rows[i]);
      return x;
    }
  };

  __device__ Floats load(const float* row, int j) const {
    return j < stride ? Floats::load(row + j) : Floats{};
  }
  __device__ Slab slab(int row, int j) const {
    Slab loaded;
    for (int i = 0; i < kPanel; ++i) loaded.rows[i] = load(data + Offset{row + i} * stride, j);
    return loaded;
  }
};

}  // namespace deepcgs::detail
