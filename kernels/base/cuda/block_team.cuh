#pragma once

#include <cuda_runtime.h>

#include "kernels/base/team.hpp"

namespace deepcgs::detail {

inline constexpr int kMaxTeam = 128;

/// A team for vectors of this length: whole warps, with a few entries for each thread.
inline int team_size(int length) { return length <= 256 ? 32 : length <= 768 ? 64 : kMaxTeam; }

/// The threads of one block.
struct BlockTeam {
  __device__ static int rank() { return static_cast<int>(threadIdx.x); }
  __device__ static int size() { return static_cast<int>(blockDim.x); }
  __device__ static bool leads() { return rank() == 0; }
  __device__ static StridedRange share(int first, int last) {
    return {first + rank(), last, size()};
  }
  __device__ static StridedRange share(int count) { return share(0, count); }
  __device__ static void sync() { __syncthreads(); }
  __device__ static double sum(double value) { return reduce(value, true); }
  __device__ static double max(double value) { return reduce(value, false); }

 private:
  /// In two levels and a fixed order. Each array is written again only after the other's barrier,
  /// so consecutive reductions need no third one.
  __device__ static double reduce(double value, bool add) {
    constexpr int kLeaders = 8;
    __shared__ double values[kMaxTeam];
    __shared__ double partials[kLeaders];
    const auto combine = [add](double a, double b) { return add ? a + b : larger(a, b); };
    values[rank()] = value;
    __syncthreads();
    if (rank() < kLeaders) {
      for (int k = rank() + kLeaders; k < size(); k += kLeaders) value = combine(value, values[k]);
      partials[rank()] = value;
    }
    __syncthreads();
    value = partials[0];
    for (int k = 1; k < kLeaders; ++k) value = combine(value, partials[k]);
    return value;
  }
};

}  // namespace deepcgs::detail
