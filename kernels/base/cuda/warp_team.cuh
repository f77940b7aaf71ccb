#pragma once

// A team that is smaller than a block, so that one block can work on several instances.

#include <cuda_runtime.h>

#include "kernels/base/team.hpp"

namespace deepcgs::detail {

/// The lanes of one warp, which exchange values without shared memory.
struct WarpTeam {
  static constexpr bool kAlone = false;
  static constexpr int kSize = 32;

  __device__ static int rank() { return static_cast<int>(threadIdx.x) % kSize; }
  __device__ static bool leads() { return rank() == 0; }
  __device__ static StridedRange indices(int first, int last) {
    return {first + rank(), last, kSize};
  }
  __device__ static StridedRange indices(int count) { return indices(0, count); }
  __device__ static void sync() { __syncwarp(); }
  __device__ static double sum(double value) {
    return reduce(value, [](double a, double b) { return a + b; });
  }
  __device__ static double max(double value) {
    return reduce(value, [](double a, double b) { return fmax(a, b); });
  }

 private:
  /// Every lane gets the same bits, provided that `combine` is commutative even when an operand is
  /// NaN. A shuffle does not order accesses to memory, so a barrier follows.
  template <class Combine>
  __device__ static double reduce(double value, const Combine& combine) {
    for (int distance = kSize / 2; distance > 0; distance /= 2)
      value = combine(value, __shfl_xor_sync(~0U, value, distance));
    sync();
    return value;
  }
};

}  // namespace deepcgs::detail
