#pragma once

// The ratio test of the active-set method, which visits every coordinate at every pivot.

#include "kernels/dense/cpu/simd.hpp"

namespace deepcgs::detail {
namespace {  // NOLINT(cert-dcl59-cpp,google-build-namespaces): one copy for each instruction set

inline Lanes watched_values(const GapArrays& gaps, int i) {
  return load(gaps.fixed + i) != 0 ? load(gaps.multiplier + i) : load(gaps.x + i);
}

inline int list_closing_gaps(const GapArrays& arrays, int* closing) {
  const GapArrays gaps = arrays;
  int count = 0;
  for (int i = 0; i < gaps.size; i += kLanes) {
    const Lanes value = watched_values(gaps, i);
    const Lanes limit = load(gaps.fixed + i) != 0 ? Lanes{} - GapArrays::kMultiplierSlack
                                                  : Lanes{} - GapArrays::kValueSlack;
    unsigned found = lanes_below(value - load(gaps.low_end + i), limit) |
                     lanes_below(load(gaps.high_end + i) - value, limit);
    for (; found != 0; found &= found - 1) {
      const int coordinate = i + __builtin_ctz(found);
      if (coordinate < gaps.size) closing[count++] = coordinate;
    }
  }
  return count;
}

inline void move_gaps(const GapArrays& arrays, double fraction) {
  const GapArrays gaps = arrays;
  const auto move = [fraction](double* gap, Lanes target) {
    const Lanes least = Lanes{} + GapArrays::kClosedGap;
    const Lanes moved = load(gap) + fraction * (target - load(gap));
    store(gap, moved < least ? least : moved);
  };
  for (int i = 0; i < gaps.size; i += kLanes) {
    const Lanes value = watched_values(gaps, i);
    move(gaps.low_gap + i, value - load(gaps.low_end + i));
    move(gaps.high_gap + i, load(gaps.high_end + i) - value);
  }
}

}  // namespace
}  // namespace deepcgs::detail
