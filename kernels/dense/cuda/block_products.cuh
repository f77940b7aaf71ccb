#pragma once

// Matrix-vector products by one block. The matrix is column-major, and each column is aligned to a
// Pack and padded to whole Packs. Both products end with a barrier.

#include "kernels/base/cuda/block_team.cuh"

namespace deepcgs::detail {

/// An array stays in registers only if every loop over it is unrolled.
#ifdef __CUDACC__
#define DEEPCGS_UNROLL _Pragma("unroll")
#else
#define DEEPCGS_UNROLL
#endif

/// The emulator's model of a GPU's speed counts one multiply-add for each load from device memory.
/// A kernel that reuses what it loads calls this function to declare its multiply-adds.
template <class Real>
__device__ void note_multiply_adds([[maybe_unused]] int count) {
#ifdef DEEPCGS_EMULATED_CUDA
  emulator::note_flops(2 * count, sizeof(Real) == sizeof(float));
#endif
}

/// The entries that the widest load instruction reads.
template <class Real>
struct alignas(16) Pack {
  static constexpr int kSize = 16 / sizeof(Real);
  Real at[kSize];

  __device__ static Pack load(const Real* first) { return *reinterpret_cast<const Pack*>(first); }
  __device__ void store(Real* first) const { *reinterpret_cast<Pack*>(first) = *this; }
  __device__ void add(Real weight, Pack other) {
    for (int k = 0; k < kSize; ++k) at[k] += weight * other.at[k];
  }
};

/// Calls store(i, Σⱼ column(j)[i] · x(j)) for each row. No store may change x.
template <class Real, class Column, class X, class Store>
__device__ void combine_columns(int rows, int columns, const Column& column, const X& x,
                                const Store& store) {
  constexpr int kSize = Pack<Real>::kSize;
  const int team = BlockTeam::size();
  Real* weights = BlockTeam::scratch<Real>();
  for (int first_row = 0; first_row < rows; first_row += team * kSize) {
    const int i = first_row + BlockTeam::rank() * kSize;
    Pack<Real> sum{};
    for (int first = 0; first < columns; first += team) {
      const int count = smaller(team, columns - first);
      if (BlockTeam::rank() < count) weights[BlockTeam::rank()] = x(first + BlockTeam::rank());
      __syncthreads();
      for (int k = 0; i < rows && k < count; ++k)
        sum.add(weights[k], Pack<Real>::load(column(first + k) + i));
      __syncthreads();
    }
    for (int k = 0; k < kSize; ++k) {
      if (i + k < rows) store(i + k, sum.at[k]);
    }
  }
  __syncthreads();
}

template <class Real>
struct BlockMatrix {
  const Real* data;
  Offset leading_dimension;
  int rows;
  int columns;

  /// Calls store(i, (A x)ᵢ). No store may change x.
  template <class Store>
  __device__ void multiply(const Real* x, const Store& store) const {
    combine_columns<Real>(
        rows, columns, [&](int j) { return data + j * leading_dimension; },
        [&](int j) { return x[j]; }, store);
  }

  /// Calls store(j, (Aᵀx)ⱼ). Each group of kGroup neighbouring threads reads one cache line from
  /// each of kShared columns.
  template <class Store>
  __device__ void multiply_transposed(const Real* x, const Store& store) const {
    constexpr int kSize = Pack<Real>::kSize;
    constexpr int kGroup = 8;
    constexpr int kShared = BlockTeam::kScratchEach;
    Real* partials = BlockTeam::scratch<Real>();
    const int member = BlockTeam::rank() % kGroup;
    const int own = BlockTeam::rank() / kGroup * kShared;
    const int width = BlockTeam::size() / kGroup * kShared;
    for (int first = 0; first < columns; first += width) {
      Real sums[kShared] = {};
      for (int i = member * kSize; first + own < columns && i < rows; i += kGroup * kSize) {
        Pack<Real> weights{};
        for (int k = 0; k < kSize; ++k) weights.at[k] = i + k < rows ? x[i + k] : 0;
        for (int c = 0; c < kShared; ++c) {
          const Offset j = smaller(first + own + c, columns - 1);
          const Pack<Real> entries = Pack<Real>::load(data + j * leading_dimension + i);
          for (int k = 0; k < kSize; ++k) {
            if (i + k < rows) sums[c] += weights.at[k] * entries.at[k];
          }
        }
      }
      for (int c = 0; c < kShared; ++c) partials[member * width + own + c] = sums[c];
      __syncthreads();
      for (const int j : BlockTeam::indices(smaller(width, columns - first))) {
        Real sum = 0;
        for (int k = 0; k < kGroup; ++k) sum += partials[k * width + j];
        store(first + j, sum);
      }
      __syncthreads();
    }
  }
};

/// These overloads replace the plain loops in kernels/dense/team/products.hpp.
__device__ inline void add_vectors(const BlockTeam& /*team*/, const double* base, const int* starts,
                                   int count, const double* weights, int length, double* y) {
  combine_columns<double>(
      length, count, [=](int k) { return base + starts[k]; }, [=](int k) { return weights[k]; },
      [=](int i, double sum) { y[i] += sum; });
}

__device__ inline void multiply_transposed(const BlockTeam& /*team*/, const double* a, Offset ld,
                                           int rows, int columns, const double* x, double* y) {
  BlockMatrix<double>{a, ld, rows, columns}.multiply_transposed(
      x, [=](int j, double sum) { y[j] = sum; });
}

}  // namespace deepcgs::detail
