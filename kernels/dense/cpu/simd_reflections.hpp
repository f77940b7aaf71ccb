#pragma once

// Updates a Cholesky factor by outer products with Householder reflections. The algebra is given in
// kernels/dense/cuda/reflections.cuh. The reflections of one strip's columns are applied together,
// so that most of the work runs in the register tile that assembly uses.

#include "kernels/dense/cpu/simd_factor.hpp"

namespace deepcgs::detail {
namespace {  // NOLINT(cert-dcl59-cpp,google-build-namespaces): one copy for each instruction set

class Reflections {
 public:
  /// Finishes the diagonal block of the strip, which defines the reflections.
  Reflections(double* triangle, double* packed, int depth, int strip)
      : triangle_(triangle), packed_(packed), depth_(depth), strip_(strip) {
    for (int c = 0; c < kLanes; ++c) reflect_own_rows(c);
    const double* vectors = vectors_;
    overlaps_.accumulate(&vectors, vectors, depth);
  }

  template <int kStrips>
  void apply(int strip) const {
    double* rows[kStrips];
    for (int s = 0; s < kStrips; ++s) rows[s] = rows_of(strip + s);
    Tile<kStrips> tile;
    tile.accumulate(rows, vectors_, depth_);
    // Each product becomes the multiple of its Householder vector that is subtracted from the rows.
    // That subtraction changes the products with the later vectors.
#pragma GCC unroll 8
    for (int c = 0; c < kLanes; ++c) {
#pragma GCC unroll 3
      for (int s = 0; s < kStrips; ++s) {
        const Lanes amount = tile.sums[s][c] = update_column(strip + s, c, tile.sums[s][c]);
#pragma GCC unroll 8
        for (int later = c + 1; later < kLanes; ++later)
          tile.sums[s][later] -= amount * overlaps_.sums[0][c][later];
      }
    }
    for (Offset k = 0; k < depth_ * kPanel; k += kPanel) {
      Lanes values[kStrips];
#pragma GCC unroll 3
      for (int s = 0; s < kStrips; ++s) values[s] = load(rows[s] + k);
#pragma GCC unroll 8
      for (int c = 0; c < kLanes; ++c) {
#pragma GCC unroll 3
        for (int s = 0; s < kStrips; ++s) values[s] -= tile.sums[s][c] * vectors_[k + c];
      }
#pragma GCC unroll 3
      for (int s = 0; s < kStrips; ++s) store(rows[s] + k, values[s]);
    }
  }

 private:
  double* rows_of(int strip) const { return packed_ + packed_start(strip); }
  double* column_of(int strip, int c) const {
    return triangle_ + strip_start(strip) + (strip_ * kLanes + c) * kPanel;
  }

  [[gnu::always_inline]] Lanes update_column(int strip, int c, Lanes products) const {
    double* column = column_of(strip, c);
    const Lanes old = load(column);
    const Lanes updated = (diagonal_[c] * old + products) * inverse_norm_[c];
    store(column, updated);
    return (old + updated) * inverse_head_[c];
  }

  void reflect_own_rows(int c) {
    double* rows = rows_of(strip_);
    Lanes sums[2] = {};
    for (Offset k = 0; k < depth_; ++k) {
      vectors_[k * kPanel + c] = rows[k * kPanel + c];
      const Lanes sum = sums[0] + load(rows + k * kPanel) * rows[k * kPanel + c];
      sums[0] = sums[1];
      sums[1] = sum;
    }
    const Lanes products = sums[0] + sums[1];
    double* head = column_of(strip_, c);
    diagonal_[c] = head[c];
    const double norm = __builtin_sqrt(diagonal_[c] * diagonal_[c] + products[c]);
    inverse_norm_[c] = 1 / norm;
    inverse_head_[c] = 1 / (diagonal_[c] + norm);
    const Lanes amount = update_column(strip_, c, products);
    for (Offset k = 0; k < depth_ * kPanel; k += kPanel)
      store(rows + k, load(rows + k) - amount * vectors_[k + c]);
    for (int above = 0; above < c; ++above) head[above] = 0;
    head[c] = norm;
  }

  double* triangle_;
  double* packed_;
  int depth_;
  int strip_;
  double diagonal_[kLanes];
  double inverse_norm_[kLanes];
  double inverse_head_[kLanes];
  Tile<1> overlaps_;
  alignas(64) double vectors_[kPackDepth * kPanel];
};

inline void fold_in_outer_products(const OuterProducts& products, double* scratch,
                                   double* triangle) {
  const int strips = strips_in(products.order);
  in_packed_passes(products, scratch, [&](int depth) {
    for (int column = 0; column < strips; ++column) {
      const Reflections reflections(triangle, scratch, depth, column);
      int strip = column + 1;
      for (; strip + 3 <= strips; strip += 3) reflections.apply<3>(strip);
      if (strips - strip == 2) reflections.apply<2>(strip);
      if (strips - strip == 1) reflections.apply<1>(strip);
    }
  });
}

}  // namespace
}  // namespace deepcgs::detail
