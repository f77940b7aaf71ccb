#pragma once

// The CPU's dense kernels. dense_simd.cpp is compiled once for each instruction set, and the best
// one that the processor has is picked at run time.

#include <vector>

#include "kernels/solver/instance.hpp"

namespace deepcgs::detail {

/// Vectors packed at a time during assembly: three panels of them fit in the level-1 cache.
inline constexpr int kPackDepth = 112;

/// Matrices are column-major. A source of outer products is padded to eight rows with zeros.
/// Triangles are in the packed layout of Triangle.
struct DenseKernels {
  const char* name;
  /// y ← A x, skipping the zeros of x.
  void (*multiply)(const double* a, Offset ld, int rows, int columns, const double* x, double* y);
  /// y ← Aᵀx.
  void (*multiply_transposed)(const double* a, Offset ld, int rows, int columns, const double* x,
                              double* y);
  /// y[j] ← Σᵢ coefficient[i] · signal[start[i] + j], for j below `length`. The signal may be read
  /// up to kCorrelationOverrun entries further.
  void (*correlate)(const double* signal, const int* start, const double* coefficient, int terms,
                    int length, double* y);
  /// y[i] += Σⱼ signal[start[i] + j] · x[j], for j below `length`.
  void (*add_window_products)(const double* signal, const int* start, int terms, const double* x,
                              int length, double* y);
  /// Needs padded(order) × kPackDepth doubles of scratch.
  void (*add_outer_products)(const OuterProducts& products, double* scratch, double* triangle);
  /// Factorises in place, with the diagonal raised by the relative shift. False if it breaks down.
  bool (*cholesky)(double* triangle, int order, double shift);
  /// Updates a factor by the outer products, with reflections. Scratch as for assembly.
  void (*fold_in_outer_products)(const OuterProducts& products, double* scratch, double* triangle);
  /// v ← (L Lᵀ)⁻¹v. Needs padded(order) doubles of scratch.
  void (*cholesky_solve)(const double* triangle, int order, double* v, double* scratch);
  double (*dot)(const double* x, const double* y, int length);
  /// y += factor · x.
  void (*add_scaled)(double factor, const double* x, double* y, int length);
  /// (x, y) ← (c x + s y, c y − s x).
  void (*rotate)(double* x, double* y, int length, double c, double s);
};

inline constexpr int kCorrelationOverrun = 64;

/// Every set that this processor can run, the fastest first.
std::vector<const DenseKernels*> supported_dense_kernels();

const DenseKernels& dense_kernels();

}  // namespace deepcgs::detail
