#pragma once

// Vector and matrix-vector routines.

#include "kernels/dense/cpu/simd.hpp"

namespace deepcgs::detail {
namespace {  // NOLINT(cert-dcl59-cpp,google-build-namespaces): one copy for each instruction set

inline double dot(const double* x, const double* y, int length) {
  Lanes even{};
  Lanes odd{};
  int i = 0;
  for (; i + 2 * kLanes <= length; i += 2 * kLanes) {
    even += load(x + i) * load(y + i);
    odd += load(x + i + kLanes) * load(y + i + kLanes);
  }
  if (i + kLanes <= length) {
    even += load(x + i) * load(y + i);
    i += kLanes;
  }
  return total(even + (odd + load_first(x + i, length - i) * load_first(y + i, length - i)));
}

inline void add_scaled(double factor, const double* x, double* y, int length) {
  int i = 0;
  for (; i + kLanes <= length; i += kLanes) store(y + i, load(y + i) + factor * load(x + i));
  add_first(y + i, factor * load_first(x + i, length - i), length - i);
}

inline void rotate(double* x, double* y, int length, double c, double s) {
  int i = 0;
  for (; i + kLanes <= length; i += kLanes) {
    const Lanes a = load(x + i);
    const Lanes b = load(y + i);
    store(x + i, c * a + s * b);
    store(y + i, c * b - s * a);
  }
  if (i == length) return;
  const Lanes a = load_first(x + i, length - i);
  const Lanes b = load_first(y + i, length - i);
  store_first(x + i, c * a + s * b, length - i);
  store_first(y + i, c * b - s * a, length - i);
}

/// y += Σ coefficient[j] · vector(j), for up to kVectors registers of entries, starting at `first`.
/// A short block interleaves several partial sums, to keep the arithmetic units as busy as a long
/// one does.
template <int kVectors, class VectorAt>
void add_combination_block(VectorAt vector, int count, const double* coefficient, int first,
                           int length, double* y) {
  constexpr int kWays = kVectors > 4 ? 1 : 8 / kVectors / (kVectors == 1 ? 2 : 1);
  const int tail = at_most(length - first - (kVectors - 1) * kLanes, kLanes);
  Lanes sums[kWays][kVectors] = {};
  const auto add = [&](Lanes * to, int j) __attribute__((always_inline)) {
    const double* from = vector(j) + first;
#pragma GCC unroll 8
    for (Offset k = 0; k < kVectors; ++k) {
      to[k] += coefficient[j] *
               (k + 1 < kVectors ? load(from + k * kLanes) : load_first(from + k * kLanes, tail));
    }
  };
  int j = 0;
  for (; j + kWays <= count; j += kWays) {
#pragma GCC unroll 4
    for (int way = 0; way < kWays; ++way) add(sums[way], j + way);
  }
  for (; j < count; ++j) add(sums[0], j);
#pragma GCC unroll 8
  for (Offset k = 0; k < kVectors; ++k) {
#pragma GCC unroll 4
    for (int way = 1; way < kWays; ++way) sums[0][k] += sums[way][k];
    add_first(y + first + k * kLanes, sums[0][k], k + 1 < kVectors ? kLanes : tail);
  }
}

template <class VectorAt>
void add_combination(VectorAt vector, int count, const double* coefficient, int length, double* y) {
  using Block = void (*)(VectorAt, int, const double*, int, int, double*);
  static constexpr Block kBlocks[] = {add_combination_block<1>, add_combination_block<2>,
                                      add_combination_block<3>, add_combination_block<4>,
                                      add_combination_block<5>, add_combination_block<6>,
                                      add_combination_block<7>, add_combination_block<8>};
  for (int first = 0; first < length; first += 8 * kLanes)
    kBlocks[at_most((length - first - 1) / kLanes, 7)](vector, count, coefficient, first, length,
                                                       y);
}

/// The vectors that begin at base + start[j].
struct Starts {
  const double* base;
  const int* start;

  const double* operator()(int j) const { return base + start[j]; }
};

inline void add_vectors(const double* base, const int* start, int count, const double* coefficient,
                        int length, double* y) {
  add_combination(Starts{base, start}, count, coefficient, length, y);
}

inline void multiply(const double* a, Offset ld, int rows, int columns, const double* x,
                     double* y) {
  // The product takes few enough columns at a time for the prefetcher to follow them.
  constexpr int kHeld = 16;
  for (int i = 0; i < rows; ++i) y[i] = 0;
  const double* column[kHeld];
  double factor[kHeld];
  for (int j = 0; j < columns;) {
    int held = 0;
    for (; j < columns && held < kHeld; ++j) {
      column[held] = a + j * ld;
      factor[held] = x[j];
      held += x[j] != 0 ? 1 : 0;
    }
    add_combination([&](int k) { return column[k]; }, held, factor, rows, y);
  }
}

/// y[j] += x · vector(j), eight at a time so that x is loaded once for them all.
template <class VectorAt>
void add_dots(VectorAt vector, int count, const double* x, int length, double* y) {
  constexpr int kGroup = 8;
  for (int j = 0; j < count; j += kGroup) {
    const double* source[kGroup];
#pragma GCC unroll 8
    for (int k = 0; k < kGroup; ++k) source[k] = vector(at_most(j + k, count - 1));
    Lanes sums[kGroup] = {};
    int i = 0;
    for (; i + kLanes <= length; i += kLanes) {
      const Lanes shared = load(x + i);
#pragma GCC unroll 8
      for (int k = 0; k < kGroup; ++k) sums[k] += shared * load(source[k] + i);
    }
    if (i < length) {
      const Lanes shared = load_first(x + i, length - i);
#pragma GCC unroll 8
      for (int k = 0; k < kGroup; ++k) sums[k] += shared * load_first(source[k] + i, length - i);
    }
#pragma GCC unroll 4
    for (int k = 0; k < kGroup; k += kLanes) {
      if (j + k < count) add_first(y + j + k, totals(sums + k), count - j - k);
    }
  }
}

inline void multiply_transposed(const double* a, Offset ld, int rows, int columns, const double* x,
                                double* y) {
  for (int j = 0; j < columns; ++j) y[j] = 0;
  add_dots([=](int j) { return a + j * ld; }, columns, x, rows, y);
}

inline void add_vector_dots(const double* base, const int* start, int count, const double* x,
                            int length, double* y) {
  add_dots(Starts{base, start}, count, x, length, y);
}

/// Computes up to kVectors × kLanes entries of a correlation. Terms that lie kLanes apart multiply
/// the same samples, so they are processed together and share their loads.
template <int kVectors>
struct SlidingBlock {
  static constexpr int kWays = kVectors > 4 ? 1 : 8 / kVectors;
  Lanes sums[kWays][kVectors] = {};

  template <int kTerms>
  [[gnu::always_inline]] void add_terms(const double* signal, const double* coefficient) {
#pragma GCC unroll 11
    for (int v = 0; v < kVectors + kTerms - 1; ++v) {
      const Lanes samples = load(signal + v * kLanes);
#pragma GCC unroll 4
      for (int q = 0; q < kTerms; ++q) {
        if (v >= q && v - q < kVectors) sums[q % kWays][v - q] += coefficient[q * kLanes] * samples;
      }
    }
  }

  static void run(const double* signal, const double* coefficient, int terms, int length,
                  double* y) {
    SlidingBlock block;
    int i = 0;
    for (; i + 4 * kLanes <= terms; i += 4 * kLanes) {
#pragma GCC unroll 1
      for (int r = i; r < i + kLanes; ++r) block.add_terms<4>(signal + r, coefficient + r);
    }
    for (int r = i; r < at_most(i + kLanes, terms); ++r) {
      const int count = (terms - r + kLanes - 1) / kLanes;
      if (count == 1) block.add_terms<1>(signal + r, coefficient + r);
      if (count == 2) block.add_terms<2>(signal + r, coefficient + r);
      if (count == 3) block.add_terms<3>(signal + r, coefficient + r);
      if (count == 4) block.add_terms<4>(signal + r, coefficient + r);
    }
#pragma GCC unroll 8
    for (int v = 0; v < kVectors; ++v) {
      Lanes sum = block.sums[0][v];
#pragma GCC unroll 4
      for (int way = 1; way < kWays; ++way) sum += block.sums[way][v];
      add_first(y + v * kLanes, sum, length - v * kLanes);
    }
  }
};

inline void add_correlation(const double* signal, const double* coefficient, int terms, int length,
                            double* y) {
  for (int j = 0; j < length; j += 8 * kLanes) {
    const int left = length - j;
    const auto block = left <= 2 * kLanes   ? SlidingBlock<2>::run
                       : left <= 4 * kLanes ? SlidingBlock<4>::run
                       : left <= 6 * kLanes ? SlidingBlock<6>::run
                                            : SlidingBlock<8>::run;
    block(signal + j, coefficient, terms, left, y + j);
  }
}

}  // namespace
}  // namespace deepcgs::detail
