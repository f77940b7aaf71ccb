#pragma once

// A team works on one instance: one CPU thread, or a thread, a warp or a block of a GPU. Each
// member loops over its own indices(), and calls sync() before it reads what another member wrote.
// Reductions return the same value to every member, and synchronise as well.

#include <cmath>
#include <cstddef>

#include "deepcgs/host_device.hpp"
#include "deepcgs/settings.hpp"

/// Like DEEPCGS_HD, but for a long function with several callers. If inlining all such functions
/// would make a file take minutes to compile, that file defines DEEPCGS_FEW_INLINED first.
#if defined(__CUDACC__) && defined(DEEPCGS_FEW_INLINED)
#define DEEPCGS_HD_CALLED DEEPCGS_HD __noinline__
#else
#define DEEPCGS_HD_CALLED DEEPCGS_HD
#endif

namespace deepcgs::detail {

using Offset = std::ptrdiff_t;

/// The relative rounding error of a double.
inline constexpr double kRounding = 1e-16;
/// The asymmetry that is ignored in a symmetric matrix, as a fraction of its largest entry.
/// Rounding makes a product slightly asymmetric, whereas a matrix with only one triangle filled is
/// far more so.
inline constexpr double kUnfeltAsymmetry = 1e-9;
/// Stands in for infinity where products and differences must stay finite.
inline constexpr double kVast = 1e100;

/// The indices first, first + step, ... below last.
struct StridedRange {
  struct Iterator {
    int index;
    int step;
    DEEPCGS_HD int operator*() const { return index; }
    DEEPCGS_HD void operator++() { index += step; }
    DEEPCGS_HD bool operator!=(int end) const { return index < end; }
  };
  int first;
  int last;
  int step;
  DEEPCGS_HD Iterator begin() const { return {first, step}; }
  DEEPCGS_HD int end() const { return last; }
};

struct SerialTeam {
  /// Whether the team has one member. Larger teams have more functions; see BlockTeam.
  static constexpr bool kAlone = true;

  DEEPCGS_HD static bool leads() { return true; }
  DEEPCGS_HD static StridedRange indices(int first, int last) { return {first, last, 1}; }
  DEEPCGS_HD static StridedRange indices(int count) { return {0, count, 1}; }
  DEEPCGS_HD static void sync() {}
  DEEPCGS_HD static double sum(double value) { return value; }
  DEEPCGS_HD static double max(double value) { return value; }
  /// Lists in order each k below `count` for which chosen(k) holds, and returns how many there are.
  template <class Chosen>
  static int list(int count, const Chosen& chosen, int* indices) {
    int found = 0;
    for (int k = 0; k < count; ++k) {
      if (chosen(k)) indices[found++] = k;
    }
    return found;
  }
};

/// A single thread of a CPU or a GPU. It differs from SerialTeam only in that it calls no vector
/// routines.
struct ThreadTeam : SerialTeam {};

// These functions take their arguments by value, so that device code may pass them host constants.
template <class T>
DEEPCGS_HD constexpr T larger(T a, T b) {
  return a < b ? b : a;
}

template <class T>
DEEPCGS_HD constexpr T smaller(T a, T b) {
  return b < a ? b : a;
}

template <class T>
DEEPCGS_HD constexpr T clamped(T value, T low, T high) {
  return smaller(larger(value, low), high);
}

DEEPCGS_HD inline bool is_finite(double value) { return fabs(value) < kInfinity; }

DEEPCGS_HD inline bool is_nan(double value) { return !(fabs(value) <= kInfinity); }

/// Scaling by a power of two adds no rounding error.
DEEPCGS_HD inline double nearest_power_of_two(double value) {
  return ldexp(1.0, ilogb(value * 1.4142135623730951));
}

/// Rounds up to whole cache lines of doubles.
DEEPCGS_HD constexpr int padded(int count) { return (count + 7) / 8 * 8; }

/// Stores a value that every member holds, after all the members have read the old value.
template <class Team, class T>
DEEPCGS_HD void publish(const Team& team, T* shared, const T& value) {
  team.sync();
  if (team.leads()) *shared = value;
  team.sync();
}

}  // namespace deepcgs::detail
