#pragma once

#include <cuda_runtime.h>

#include "kernels/base/team.hpp"

namespace deepcgs::detail {

inline constexpr int kMaxTeam = 128;

/// Returns the number of threads for vectors of this length: whole warps, with a few entries for
/// each thread.
inline int team_size(int length) { return length <= 256 ? 32 : length <= 768 ? 64 : kMaxTeam; }

/// The threads of one block.
struct BlockTeam {
  static constexpr bool kAlone = false;

  __device__ static int rank() { return static_cast<int>(threadIdx.x); }
  __device__ static int size() { return static_cast<int>(blockDim.x); }
  __device__ static bool leads() { return rank() == 0; }
  __device__ static StridedRange indices(int first, int last) {
    return {first + rank(), last, size()};
  }
  __device__ static StridedRange indices(int count) { return indices(0, count); }
  __device__ static void sync() { __syncthreads(); }
  __device__ static double sum(double value) {
    return reduce(value, [](double a, double b) { return a + b; });
  }
  __device__ static double max(double value) {
    return reduce(value, [](double a, double b) { return larger(a, b); });
  }

  /// Reduces in two levels and in a fixed order. Each shared array is written again only after the
  /// other array's barrier, so consecutive reductions need no third barrier.
  template <class Value, class Combine>
  __device__ static Value reduce(Value value, const Combine& combine) {
    constexpr int kLeaders = 8;
    __shared__ Value values[kMaxTeam];
    __shared__ Value partials[kLeaders];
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

  /// The number of entries for each thread in scratch(), which is shared memory that any routine
  /// may use between two barriers.
  static constexpr int kScratchEach = 4;
  template <class Real>
  __device__ static Real* scratch() {
    __shared__ Real entries[kScratchEach * kMaxTeam];
    return entries;
  }

  /// Works like SerialTeam::list(), and ends with a barrier.
  template <class Chosen>
  __device__ static int list(int count, const Chosen& chosen, int* indices) {
    const StridedRange own = run(0, count);
    int found = 0;
    for (const int k : own) found += chosen(k) ? 1 : 0;
    int next = before<int>({1, found});
    for (const int k : own) {
      if (chosen(k)) indices[next++] = k;
    }
    return static_cast<int>(max(next));
  }

  /// Computes value(k) −= factor(k) · value(k − 1), for k from 1 to count − 1 in turn, and ends
  /// with a barrier.
  template <class Real, class Value, class Factor>
  __device__ static void recur(int count, const Value& value, const Factor& factor) {
    const StridedRange own = run(0, count);
    Affine<Real> map{1, 0};
    for (const int k : own) map = Affine<Real>{k > 0 ? -factor(k) : 0, value(k)}.after(map);
    Real last = before(map);
    for (const int k : own) value(k) = last = k > 0 ? value(k) - factor(k) * last : value(k);
    sync();
  }

 private:
  template <class Real>
  struct Affine {
    Real slope;
    Real offset;
    __device__ Affine after(Affine first) const {
      return {slope * first.slope, slope * first.offset + offset};
    }
  };

  /// This thread's part of a range, as consecutive indices.
  __device__ static StridedRange run(int first, int last) {
    const int length = (last - first + size() - 1) / size();
    return {first + rank() * length, smaller(first + (rank() + 1) * length, last), 1};
  }

  /// Applies the maps of all the lower ranks to zero in turn, and returns the result (an exclusive
  /// scan). The caller must synchronise before the next call.
  template <class Real>
  __device__ static Real before(Affine<Real> map) {
    __shared__ Affine<Real> maps[2][kMaxTeam];
    int side = 0;
    for (int reach = 1; reach < size(); reach *= 2, side ^= 1) {
      maps[side][rank()] = map;
      __syncthreads();
      if (rank() >= reach) map = map.after(maps[side][rank() - reach]);
    }
    maps[side][rank()] = map;
    __syncthreads();
    return rank() > 0 ? maps[side][rank() - 1].offset : 0;
  }
};

}  // namespace deepcgs::detail
