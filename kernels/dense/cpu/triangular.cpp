#include "kernels/dense/cpu/triangular.hpp"

#include <algorithm>

namespace deepcgs::detail {
namespace {

/// A solve handles diagonal blocks of this size itself, and leaves the rest to the vector routines.
constexpr int kBlock = 8;

/// Solves with one diagonal block. A short block is completed by the identity, so that the loops
/// have fixed lengths.
template <bool kUpper, bool kTransposed>
void solve_block(const ListedColumns& columns, int first, int size, double* v) {
  constexpr bool kForward = kUpper == kTransposed;
  double x[kBlock] = {};
#pragma GCC unroll 8
  for (int step = 0; step < kBlock; ++step) {
    const int i = kForward ? step : kBlock - 1 - step;
    if (i >= size) continue;
    double rest = v[first + i];
#pragma GCC unroll 8
    for (int known = 0; known < step; ++known) {
      const int j = kForward ? known : kBlock - 1 - known;
      if (kForward || j < size)
        rest -= columns[first + (kTransposed ? i : j)][first + (kTransposed ? j : i)] * x[j];
    }
    v[first + i] = x[i] = rest * (1 / columns[first + i][first + i]);
  }
}

/// v[block] −= the block's columns, on rows [row, row + length), times v on those rows.
void subtract_dots(const ListedColumns& columns, int first, int size, int row, int length,
                   double* v) {
  if (length == 0) return;
  double dots[kBlock] = {};
  dense_routines().add_vector_dots(columns.base + row, columns.start + first, size, v + row, length,
                                   dots);
  for (int k = 0; k < size; ++k) v[first + k] -= dots[k];
}

/// v on rows [row, row + length) −= the block's columns times v[block].
void subtract_columns(const ListedColumns& columns, int first, int size, int row, int length,
                      double* v) {
  if (length == 0) return;
  double amounts[kBlock];
  for (int k = 0; k < size; ++k) amounts[k] = -v[first + k];
  dense_routines().add_vectors(columns.base + row, columns.start + first, size, amounts, length,
                               v + row);
}

}  // namespace

void ListedColumns::solve_upper(int order, double* v) const {
  for (int first = padded(order) - kBlock; first >= 0; first -= kBlock) {
    const int size = std::min(kBlock, order - first);
    solve_block<true, false>(*this, first, size, v);
    subtract_columns(*this, first, size, 0, first, v);
  }
}

void ListedColumns::solve_upper_transposed(int order, double* v) const {
  for (int first = 0; first < order; first += kBlock) {
    const int size = std::min(kBlock, order - first);
    subtract_dots(*this, first, size, 0, first, v);
    solve_block<true, true>(*this, first, size, v);
  }
}

void ListedColumns::solve_lower(int order, double* v) const {
  for (int first = 0; first < order; first += kBlock) {
    const int size = std::min(kBlock, order - first);
    solve_block<false, false>(*this, first, size, v);
    subtract_columns(*this, first, size, first + size, order - first - size, v);
  }
}

void ListedColumns::solve_lower_transposed(int order, double* v) const {
  for (int first = padded(order) - kBlock; first >= 0; first -= kBlock) {
    const int size = std::min(kBlock, order - first);
    subtract_dots(*this, first, size, first + size, order - first - size, v);
    solve_block<false, true>(*this, first, size, v);
  }
}

// Four columns are processed together, since each rotation of a column must wait for the previous
// one.
void ListedColumns::restore_upper(int first, int order, double* scratch) const {
  constexpr int kWays = 4;
  double* cosines = scratch;
  double* sines = scratch + order;
  const auto turn = [&](double* column, int row, double upper) {
    const double lower = column[row + 1];
    column[row] = cosines[row] * upper + sines[row] * lower;
    return cosines[row] * lower - sines[row] * upper;
  };
  for (int c = first; c < order; c += kWays) {
    const int ways = std::min(kWays, order - c);
    double carried[kWays] = {};
    for (int way = 0; way < ways; ++way) carried[way] = (*this)[c + way][first];
    int row = first;
    for (; ways == kWays && row < c; ++row) {
#pragma GCC unroll 4
      for (int way = 0; way < kWays; ++way)
        carried[way] = turn((*this)[c + way], row, carried[way]);
    }
    for (int way = 0; way < ways; ++way) {
      const int own = c + way;
      double* column = (*this)[own];
      for (int rest = row; rest < own; ++rest) carried[way] = turn(column, rest, carried[way]);
      const Rotation rotation(carried[way], column[own + 1]);
      cosines[own] = rotation.c;
      sines[own] = rotation.s;
      column[own] = rotation.norm;
    }
  }
}

}  // namespace deepcgs::detail
