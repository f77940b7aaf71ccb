#pragma once

// The splitting's two matrix products, in single precision. A register tile multiplies three SIMD
// vectors of a panel by the broadcast entries of a few instances. Only the matrix therefore needs
// packing, and a panel stays in the level-2 cache until all the instances have used it.

#include "kernels/dense/cpu/simd.hpp"

namespace deepcgs::detail {

namespace {  // NOLINT(cert-dcl59-cpp,google-build-namespaces): one copy for each instruction set

inline constexpr int kSingleLanes = 2 * kLanes;
inline constexpr int kPanelVectors = 3;
inline constexpr int kPanelHeight = kPanelVectors * kSingleLanes;
/// The number of instances in a tile. The tile's sums, the panel's vectors and one broadcast
/// together fill the registers.
inline constexpr int kTileInstances = kLanes == 8 ? 8 : 4;
/// The prefetch distance within a panel, in floats. The hardware's own prefetch stops at each page.
inline constexpr int kFetchAhead = 512;

using Singles = float __attribute__((vector_size(4 * kSingleLanes)));
using LooseSingles = float __attribute__((vector_size(4 * kSingleLanes), aligned(4), may_alias));

inline LooseSingles& singles_at(float* place) { return *reinterpret_cast<LooseSingles*>(place); }

/// sums[k] ← panel · vectors[k].
template <int kCount>
void multiply_panel(const float* panel, int depth, const float* const* vectors,
                    Singles (*sums)[kPanelVectors]) {
  Singles tile[kCount][kPanelVectors] = {};
  // This loop is not unrolled, since it would then run out of registers.
  for (Offset j = 0; j < depth; ++j, panel += kPanelHeight) {
    const auto* column = reinterpret_cast<const LooseSingles*>(panel);
    __builtin_prefetch(panel + kFetchAhead);
#pragma GCC unroll 8
    for (int k = 0; k < kCount; ++k) {
#pragma GCC unroll 3
      for (int v = 0; v < kPanelVectors; ++v) tile[k][v] += column[v] * vectors[k][j];
    }
  }
#pragma GCC unroll 8
  for (int k = 0; k < kCount; ++k) {
#pragma GCC unroll 3
    for (int v = 0; v < kPanelVectors; ++v) sums[k][v] = tile[k][v];
  }
}

template <int kMost = kTileInstances>
void multiply_panel(int count, const float* panel, int depth, const float* const* vectors,
                    Singles (*sums)[kPanelVectors]) {
  if constexpr (kMost > 1) {
    if (count < kMost) return multiply_panel<kMost - 1>(count, panel, depth, vectors, sums);
  }
  multiply_panel<kMost>(panel, depth, vectors, sums);
}

/// Calls use(instance, first row, sums) for every vector of the product. Returns the panels' end.
template <class Use>
const float* multiply_panels(const float* panel, int rows, int depth,
                             const ProjectedVectors* instances, int count,
                             float* ProjectedVectors::*operand, const Use& use) {
  // The tiles have nearly equal sizes, since a tile of one instance would stall on the latency of
  // its own sums.
  const int tiles = (count + kTileInstances - 1) / kTileInstances;
  for (int row = 0; row < rows; row += kPanelHeight, panel += Offset{depth} * kPanelHeight) {
    for (int tile = 0; tile < tiles; ++tile) {
      const int first = count * tile / tiles;
      const int size = count * (tile + 1) / tiles - first;
      const float* vectors[kTileInstances] = {};
      Singles sums[kTileInstances][kPanelVectors];
      for (int k = 0; k < size; ++k) vectors[k] = instances[first + k].*operand;
      multiply_panel(size, panel, depth, vectors, sums);
      for (int k = 0; k < size; ++k) {
        for (int v = 0; v < kPanelVectors; ++v)
          use(instances[first + k], row + v * kSingleLanes, sums[k][v]);
      }
    }
  }
  return panel;
}

inline void project(const PackedProjector& v, const ProjectedVectors* instances, int count) {
  Singles ramp;
  for (int k = 0; k < kSingleLanes; ++k) ramp[k] = static_cast<float>(k);
  const float* transposed = multiply_panels(
      v.panels, v.rows, v.length, instances, count, &ProjectedVectors::point,
      [](const ProjectedVectors& own, int i, Singles sums) { singles_at(own.image + i) = sums; });
  multiply_panels(transposed, v.length, v.rows, instances, count, &ProjectedVectors::image,
                  [&](const ProjectedVectors& own, int i, Singles sums) {
                    const Singles projected = singles_at(own.point + i) - sums;
                    const Singles old = singles_at(own.t + i);
                    Singles t = old;
                    const Singles next = own.shrink.advance(t, projected);
                    const auto is_column = ramp >= static_cast<float>(v.rows - i);
                    singles_at(own.t + i) = is_column ? t : old;
                    singles_at(own.point + i) = is_column ? next : projected;
                  });
}

inline void advance_columns(Shrink shrink, const double* excess, int count, float* t,
                            float* point) {
  int j = 0;
  for (; j + kSingleLanes <= count; j += kSingleLanes) {
    using Doubles = double __attribute__((vector_size(8 * kSingleLanes), aligned(8), may_alias));
    Singles own = singles_at(t + j);
    const Singles projected =
        singles_at(point + j) -
        __builtin_convertvector(*reinterpret_cast<const Doubles*>(excess + j), Singles);
    singles_at(point + j) = shrink.advance(own, projected);
    singles_at(t + j) = own;
  }
  for (; j < count; ++j) point[j] = shrink.advance(t[j], point[j] - static_cast<float>(excess[j]));
}

}  // namespace

}  // namespace deepcgs::detail
