#pragma once

// Vector and matrix-vector kernels.

#include "kernels/cpu/simd.hpp"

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
  double sum = total(even + odd);
  for (; i < length; ++i) sum += x[i] * y[i];
  return sum;
}

inline void add_scaled(double factor, const double* x, double* y, int length) {
  int i = 0;
  for (; i + kLanes <= length; i += kLanes) store(y + i, load(y + i) + factor * load(x + i));
  for (; i < length; ++i) y[i] += factor * x[i];
}

inline void rotate(double* x, double* y, int length, double c, double s) {
  int i = 0;
  for (; i + kLanes <= length; i += kLanes) {
    const Lanes a = load(x + i);
    const Lanes b = load(y + i);
    store(x + i, c * a + s * b);
    store(y + i, c * b - s * a);
  }
  for (; i < length; ++i) {
    const double a = x[i];
    x[i] = c * a + s * y[i];
    y[i] = c * y[i] - s * a;
  }
}

inline void multiply(const double* a, Offset ld, int rows, int columns, const double* x,
                     double* y) {
  for (int i = 0; i < rows; ++i) y[i] = 0;
  const double* column[4] = {};
  double factor[4] = {};
  int held = 0;
  for (int j = 0; j < columns; ++j) {
    if (x[j] == 0) continue;
    column[held] = a + j * ld;
    factor[held] = x[j];
    if (++held < 4) continue;
    held = 0;
    int i = 0;
    for (; i + kLanes <= rows; i += kLanes) {
      Lanes sum = load(y + i);
      for (int k = 0; k < 4; ++k) sum += factor[k] * load(column[k] + i);
      store(y + i, sum);
    }
    for (; i < rows; ++i) {
      for (int k = 0; k < 4; ++k) y[i] += factor[k] * column[k][i];
    }
  }
  for (int k = 0; k < held; ++k) add_scaled(factor[k], column[k], y, rows);
}

/// y[j] += x · vector(j), eight at a time so that x is loaded once for them all.
template <class VectorAt>
void add_dots(VectorAt vector, int count, const double* x, int length, double* y) {
  constexpr int kGroup = 8;
  int j = 0;
  for (; j + kGroup <= count; j += kGroup) {
    const double* source[kGroup];
    for (int k = 0; k < kGroup; ++k) source[k] = vector(j + k);
    Lanes sums[kGroup] = {};
    int i = 0;
    for (; i + kLanes <= length; i += kLanes) {
      const Lanes shared = load(x + i);
#pragma GCC unroll 8
      for (int k = 0; k < kGroup; ++k) sums[k] += shared * load(source[k] + i);
    }
    double tails[kGroup] = {};
    for (; i < length; ++i) {
#pragma GCC unroll 8
      for (int k = 0; k < kGroup; ++k) tails[k] += x[i] * source[k][i];
    }
#pragma GCC unroll 8
    for (int k = 0; k < kGroup; ++k) y[j + k] += total(sums[k]) + tails[k];
  }
  for (; j < count; ++j) y[j] += dot(vector(j), x, length);
}

inline void multiply_transposed(const double* a, Offset ld, int rows, int columns, const double* x,
                                double* y) {
  for (int j = 0; j < columns; ++j) y[j] = 0;
  add_dots([=](int j) { return a + j * ld; }, columns, x, rows, y);
}

inline void add_window_products(const double* signal, const int* start, int terms, const double* x,
                                int length, double* y) {
  add_dots([=](int i) { return signal + start[i]; }, terms, x, length, y);
}

/// Up to kVectors × kLanes entries of a correlation. Short ones interleave their terms, to keep as
/// many sums in flight.
template <int kVectors>
void correlate_block(const double* signal, const int* start, const double* coefficient, int terms,
                     int length, double* y) {
  constexpr int kWays = 8 / kVectors;
  Lanes sums[kWays][kVectors] = {};
  int i = 0;
  for (; i + kWays <= terms; i += kWays) {
#pragma GCC unroll 8
    for (int way = 0; way < kWays; ++way) {
#pragma GCC unroll 8
      for (Offset k = 0; k < kVectors; ++k) {
        sums[way][k] += coefficient[i + way] * load(signal + start[i + way] + k * kLanes);
      }
    }
  }
  double results[kVectors * kLanes];
#pragma GCC unroll 8
  for (Offset k = 0; k < kVectors; ++k) {
    Lanes sum = sums[0][k];
#pragma GCC unroll 8
    for (int way = 1; way < kWays; ++way) sum += sums[way][k];
    for (int rest = i; rest < terms; ++rest)
      sum += coefficient[rest] * load(signal + start[rest] + k * kLanes);
    store(results + k * kLanes, sum);
  }
  for (int k = 0; k < at_most(kVectors * kLanes, length); ++k) y[k] = results[k];
}

inline void correlate(const double* signal, const int* start, const double* coefficient, int terms,
                      int length, double* y) {
  static_assert(8 * kLanes <= kCorrelationOverrun);
  for (int j = 0; j < length; j += 8 * kLanes) {
    const int left = length - j;
    const auto block = left <= 2 * kLanes   ? correlate_block<2>
                       : left <= 4 * kLanes ? correlate_block<4>
                       : left <= 6 * kLanes ? correlate_block<6>
                                            : correlate_block<8>;
    block(signal + j, start, coefficient, terms, left, y + j);
  }
}

}  // namespace
}  // namespace deepcgs::detail
