#pragma once

// The CPU's dense routines. dense_simd.cpp is compiled once for each instruction set, and the best
// one that the processor has is picked at run time.

#include <vector>

#include "kernels/dense/shrink.hpp"
#include "kernels/dense/triangle.hpp"

namespace deepcgs::detail {

/// The number of vectors that assembly packs at a time. Three panels of them fit in the level-1
/// cache.
inline constexpr int kPackDepth = 112;

/// The number of vectors that solve_panels() takes. They fill three panels.
inline constexpr int kSolvedTogether = 24;

/// The number of doubles in one point of a Fourier transform: eight real parts, and then eight
/// imaginary parts.
inline constexpr Offset kPoint = 16;

/// Eight sequences: lane k at time t holds factors[k] · (signal[t + k] − origin[t]).
struct WindowStrip {
  const double* signal;
  const double* origin;
  const double* factors;
};

/// The operands of multiply_spectra(). The spectra have `size` points each, and are stored block
/// after block. All the lanes of a point are multiplied by the same complex factor.
struct SpectralProducts {
  const double* spectra;
  const double* factors;
  Offset track_stride;  ///< The distance between the factors of consecutive tracks.
  int tracks;
  int blocks;
  int size;
};

/// Eight rows of eight entries: row k is factors[k] · (plus[k] − minus[k]).
struct RowDifferences {
  const double* plus[8];
  const double* minus[8];
  double factors[8];
};

/// The arrays of the active-set method's ratio test. It monitors x in each coordinate, or the
/// multiplier where `fixed` is not zero. The arrays are padded to a multiple of eight entries.
struct GapArrays {
  /// A value may pass an end of its range by this much, the rounding error of a solve, without
  /// causing a pivot.
  static constexpr double kValueSlack = 1e-13;
  static constexpr double kMultiplierSlack = 1e-10;
  /// The smallest gap. Gaps stay positive, so that no ratio of them is 0 / 0.
  static constexpr double kClosedGap = 1e-30;
  int size;
  const double* x;
  const double* multiplier;
  double* fixed;
  double* low_end;
  double* high_end;
  double* low_gap;
  double* high_gap;
};

/// A matrix V with orthonormal rows, in single precision. It is packed twice, in panels of
/// DenseRoutines::panel_height rows: V for the first product, and then Vᵀ for the second.
struct PackedProjector {
  const float* panels;
  int rows;
  int length;  ///< The number of columns of V. Shrink skips the first `rows` entries of a vector.
};

/// One instance's vectors, padded with zeros to whole panels.
struct ProjectedVectors {
  float* point;
  float* t;
  float* image;  ///< Scratch for V · point.
  Shrink shrink;
};

/// Matrices are column-major. A source of outer products is padded to eight rows with zeros.
/// Triangles are in the packed layout of Triangle.
struct DenseRoutines {
  const char* name;
  /// y ← A x, skipping the zeros of x.
  void (*multiply)(const double* a, Offset ld, int rows, int columns, const double* x, double* y);
  /// y ← Aᵀx.
  void (*multiply_transposed)(const double* a, Offset ld, int rows, int columns, const double* x,
                              double* y);
  /// y += Σⱼ coefficient[j] · vⱼ, for `count` vectors vⱼ that begin at base + start[j].
  void (*add_vectors)(const double* base, const int* start, int count, const double* coefficient,
                      int length, double* y);
  /// y[j] += vⱼ · x, with the vectors vⱼ given as for add_vectors.
  void (*add_vector_dots)(const double* base, const int* start, int count, const double* x,
                          int length, double* y);
  /// y[j] += Σᵢ coefficient[i] · signal[i + j], for j below `length`. The signal may be read up to
  /// kCorrelationOverrun entries further.
  void (*add_correlation)(const double* signal, const double* coefficient, int terms, int length,
                          double* y);
  /// Computes the spectrum of weights · (pair[0] + i pair[1]), in digit-reversed order. The size is
  /// a power of two, at least 32, and `roots` holds the real and imaginary part of each
  /// e^(−2πik / size). The weights from `length` on are zero.
  void (*transform_windows)(const WindowStrip* pair, const double* weights, int length, int size,
                            const double* roots, double* spectrum);
  /// For each track, sums spectrum · factors over the blocks. The result is added to `sums` if
  /// `add` is set, and otherwise replaces them.
  void (*multiply_spectra)(const SpectralProducts& products, bool add, double* sums);
  /// Transforms a spectrum a second time, which takes it from digit-reversed order to natural
  /// order.
  void (*transform_back)(double* spectrum, int size, const double* roots);
  /// Adds the first `count` entries of the rows to the listed columns of a triangle's panel.
  void (*add_to_panel)(const RowDifferences& rows, const int* columns, int count, double* panel);
  /// Adds the outer products to the triangle. Needs padded(order) × kPackDepth doubles of scratch.
  void (*add_outer_products)(const OuterProducts& products, double* scratch, double* triangle);
  /// Factorises in place, with the diagonal raised by the relative shift. Returns false if the
  /// factorisation breaks down.
  bool (*cholesky)(double* triangle, int order, double shift);
  /// Updates a Cholesky factor by the outer products, with Householder reflections. Needs the same
  /// scratch as add_outer_products.
  void (*fold_in_outer_products)(const OuterProducts& products, double* scratch, double* triangle);
  /// v ← (L Lᵀ)⁻¹v. Needs padded(order) doubles of scratch.
  void (*cholesky_solve)(const double* triangle, int order, double* v, double* scratch);
  /// v ← L⁻¹v, for kSolvedTogether vectors. Entry i of vector 8p + k has the index 8 (p ·
  /// padded(order) + i) + k.
  void (*solve_panels)(const double* triangle, int order, double* panels);
  double (*dot)(const double* x, const double* y, int length);
  /// y += factor · x.
  void (*add_scaled)(double factor, const double* x, double* y, int length);
  /// (x, y) ← (c x + s y, c y − s x).
  void (*rotate)(double* x, double* y, int length, double c, double s);
  /// Lists the coordinates whose values lie beyond their ends by more than the slack, or are NaN.
  int (*list_closing_gaps)(const GapArrays& gaps, int* closing);
  /// Moves each gap by `fraction` of the way towards the distance between its value and its end.
  void (*move_gaps)(const GapArrays& gaps, double fraction);
  int panel_height;
  /// For each instance, sets point ← point − VᵀV point, and then applies Shrink::advance() to its
  /// columns. Every sum runs in a fixed order, so an instance's result does not depend on the other
  /// instances or on their number.
  void (*project)(const PackedProjector& v, const ProjectedVectors* instances, int count);
  /// Applies Shrink::advance() to `count` columns, whose projection is point − excess.
  void (*advance_columns)(Shrink shrink, const double* excess, int count, float* t, float* point);
};

inline constexpr int kCorrelationOverrun = 64;

/// Returns every set of routines that this processor can run, the fastest first.
std::vector<const DenseRoutines*> supported_dense_routines();

inline const DenseRoutines& dense_routines() {
  static const DenseRoutines* const best = supported_dense_routines().front();
  return *best;
}

}  // namespace deepcgs::detail
