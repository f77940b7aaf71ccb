#pragma once

// Assembly and Cholesky factorisation on panels of eight rows. A strip is kLanes rows of a panel.
// Both routines spend most of their time in a register tile, which multiplies up to three strips by
// one strip.

#include "kernels/dense/cpu/simd_products.hpp"

namespace deepcgs::detail {
namespace {  // NOLINT(cert-dcl59-cpp,google-build-namespaces): one copy for each instruction set

inline constexpr Offset kPanel = 8;

inline int strips_in(int order) { return (order + 7) / 8 * (8 / kLanes); }

/// Returns the offset of a strip's first column in a packed triangle. The strip's columns are
/// kPanel apart.
inline Offset strip_start(int strip) {
  const Offset panel = strip * kLanes / 8;
  return 32 * panel * (panel + 1) + strip * kLanes % 8;
}

template <int kStrips>
struct Tile {
  Lanes sums[kStrips][kLanes] = {};

  [[gnu::always_inline]] void accumulate(const double* const* left, const double* right,
                                         int depth) {
    for (Offset k = 0; k < depth * kPanel; k += kPanel) {
      Lanes rows[kStrips];
#pragma GCC unroll 3
      for (int s = 0; s < kStrips; ++s) rows[s] = load(left[s] + k);
#pragma GCC unroll 8
      for (int c = 0; c < kLanes; ++c) {
        const double factor = right[k + c];
#pragma GCC unroll 3
        for (int s = 0; s < kStrips; ++s) sums[s][c] += rows[s] * factor;
      }
    }
  }
};

inline void pack(const OuterProducts& products, int first, int depth, double* packed) {
  const int length = strips_in(products.order) * kLanes;
  const Offset ld = products.leading_dimension;
  for (int v = 0; v < depth; ++v) {
    const int j = products.picks[first + v];
    const double* source = products.source + j * ld;
    const double* next = products.source + products.picks[first + at_most(v + 2, depth - 1)] * ld;
    const int reach = at_most(products.bandwidth, products.mix_length - 1 - j);
    const double root = products.root[j];
    for (int i = 0; i < length; i += kLanes) {
      __builtin_prefetch(next + i, 0, 2);
      Lanes value = load(source + i);
      for (int k = 1; k <= reach; ++k) {
        value += products.mix[Offset{k - 1} * products.mix_length + j] * load(source + k * ld + i);
      }
      store(packed + (Offset{i / 8} * kPackDepth + v) * kPanel + i % 8, root * value);
    }
  }
}

inline Offset packed_start(int strip) {
  return Offset{strip * kLanes / 8} * kPackDepth * kPanel + strip * kLanes % 8;
}

/// Packs the vectors in groups of nearly equal size, and calls use(depth) on each group.
template <class Use>
void in_packed_passes(const OuterProducts& products, double* packed, const Use& use) {
  const int passes = (products.count + kPackDepth - 1) / kPackDepth;
  for (int pass = 0, first = 0; pass < passes; ++pass) {
    const int depth = (products.count - first) / (passes - pass);
    pack(products, first, depth, packed);
    first += depth;
    use(depth);
  }
}

template <int kStrips>
void add_tile(const double* packed, int depth, int strip, int column_strip, double* triangle) {
  const double* left[kStrips];
  double* out[kStrips];
  for (int s = 0; s < kStrips; ++s) {
    left[s] = packed + packed_start(strip + s);
    out[s] = triangle + strip_start(strip + s) + column_strip * kPanel * kLanes;
    for (int c = 0; c < kLanes; ++c) __builtin_prefetch(out[s] + c * kPanel, 1, 2);
  }
  Tile<kStrips> tile;
  tile.accumulate(left, packed + packed_start(column_strip), depth);
#pragma GCC unroll 3
  for (int s = 0; s < kStrips; ++s) {
#pragma GCC unroll 8
    for (int c = 0; c < kLanes; ++c) {
      store(out[s] + c * kPanel, load(out[s] + c * kPanel) + tile.sums[s][c]);
    }
  }
}

inline void add_outer_products(const OuterProducts& products, double* scratch, double* triangle) {
  const int strips = strips_in(products.order);
  in_packed_passes(products, scratch, [&](int depth) {
    for (int end = strips; end > 0; end -= 3) {
      for (int column = 0; column < end; ++column) {
        const int height = at_most(3, end - column);
        if (height == 3) add_tile<3>(scratch, depth, end - 3, column, triangle);
        if (height == 2) add_tile<2>(scratch, depth, end - 2, column, triangle);
        if (height == 1) add_tile<1>(scratch, depth, end - 1, column, triangle);
      }
    }
  });
}

inline void add_to_panel(const RowDifferences& rows, const int* columns, int count, double* panel) {
  for (int row = 0; row < 8; row += kLanes) {
    for (int first = 0; first < count; first += kLanes) {
      Lanes block[kLanes];
#pragma GCC unroll 8
      for (int k = 0; k < kLanes; ++k) {
        block[k] = rows.factors[row + k] *
                   (load(rows.plus[row + k] + first) - load(rows.minus[row + k] + first));
      }
      transpose(block);
#pragma GCC unroll 8
      for (int k = 0; k < kLanes; ++k) {
        if (first + k < count)
          add_first(panel + columns[first + k] * kPanel + row, block[k], kLanes);
      }
    }
  }
}

/// Finishes the block of these strips that lies below a finished diagonal block.
template <int kStrips>
void eliminate_tile(const double* triangle, double* const* rows, int column_strip,
                    const double* inverse_pivots) {
  const double* right = triangle + strip_start(column_strip);
  const int done = column_strip * kLanes;
  Tile<kStrips> tile;
  tile.accumulate(rows, right, done);
#pragma GCC unroll 8
  for (int c = 0; c < kLanes; ++c) {
    const Offset column = (done + c) * kPanel;
#pragma GCC unroll 3
    for (int s = 0; s < kStrips; ++s) {
      const Lanes value = (load(rows[s] + column) - tile.sums[s][c]) * inverse_pivots[c];
      store(rows[s] + column, value);
#pragma GCC unroll 8
      for (int later = c + 1; later < kLanes; ++later)
        tile.sums[s][later] += value * right[column + later];
    }
  }
}

/// Applies eliminate_tile() to the triangle's own strips, from `strip` on.
template <int kStrips>
void eliminate_strips(double* triangle, int strip, int column_strip, const double* inverse_pivots) {
  double* rows[kStrips];
  for (int s = 0; s < kStrips; ++s) rows[s] = triangle + strip_start(strip + s);
  eliminate_tile<kStrips>(triangle, rows, column_strip, inverse_pivots);
}

inline void invert_pivots(const double* triangle, int strip, double* inverse_pivots) {
  const double* block = triangle + strip_start(strip) + strip * kPanel * kLanes;
  for (int c = 0; c < kLanes; ++c) inverse_pivots[c] = 1 / block[c * kPanel + c];
}

inline bool factorise_diagonal_block(double* triangle, int strip, int order, double shift,
                                     double* inverse_pivots) {
  double* rows = triangle + strip_start(strip);
  const int done = strip * kLanes;
  Tile<1> tile;
  tile.accumulate(&rows, rows, done);
#pragma GCC unroll 8
  for (int c = 0; c < kLanes; ++c) {
    double* column = rows + (done + c) * kPanel;
    Lanes value = load(column) - tile.sums[0][c];
    const double pivot = done + c < order ? value[c] + shift * column[c] : 1;
    if (!(pivot > 0 && pivot < kInfinity)) return false;
    const double root = __builtin_sqrt(pivot);
    inverse_pivots[c] = 1 / root;
    value *= inverse_pivots[c];
#pragma GCC unroll 8
    for (int later = c + 1; later < kLanes; ++later) tile.sums[0][later] += value * value[later];
    store(column, value);
    for (int above = 0; above < c; ++above) column[above] = 0;
    column[c] = root;
  }
  return true;
}

/// The factorisation is left-looking and takes three strips at a time, so that the rows being
/// finished stay in cache.
inline bool cholesky(double* triangle, int order, double shift) {
  const int strips = strips_in(order);
  double inverse_pivots[kLanes];
  for (int first = 0, end = (strips - 1) % 3 + 1; first < strips; first = end, end += 3) {
    for (int column = 0; column < end; ++column) {
      if (column < first) {
        invert_pivots(triangle, column, inverse_pivots);
        eliminate_strips<3>(triangle, first, column, inverse_pivots);
        continue;
      }
      if (!factorise_diagonal_block(triangle, column, order, shift, inverse_pivots)) return false;
      if (end - column == 3) eliminate_strips<2>(triangle, column + 1, column, inverse_pivots);
      if (end - column == 2) eliminate_strips<1>(triangle, column + 1, column, inverse_pivots);
    }
  }
  return true;
}

inline void solve_panels(const double* triangle, int order, double* panels) {
  const int strips = strips_in(order);
  double inverse_pivots[kLanes];
  for (int first = 0; first < kSolvedTogether; first += 3 * kLanes) {
    double* rows[3];
    for (int s = 0; s < 3; ++s) {
      const int row = first + s * kLanes;
      rows[s] = panels + row / 8 * kPanel * strips * kLanes + row % 8;
    }
    for (int column = 0; column < strips; ++column) {
      invert_pivots(triangle, column, inverse_pivots);
      eliminate_tile<3>(triangle, rows, column, inverse_pivots);
    }
  }
}

inline void solve_lower(const double* triangle, int strips, double* x) {
  for (int strip = 0; strip < strips; ++strip) {
    const double* rows = triangle + strip_start(strip);
    const int done = strip * kLanes;
    Lanes sums[kLanes] = {};
    for (int k = 0; k < done; k += kLanes) {
#pragma GCC unroll 8
      for (int c = 0; c < kLanes; ++c) sums[c] += load(rows + (k + c) * kPanel) * x[k + c];
    }
    Lanes rest = load(x + done);
#pragma GCC unroll 8
    for (const Lanes& sum : sums) rest -= sum;
#pragma GCC unroll 8
    for (int c = 0; c < kLanes; ++c) {
      const double* column = rows + (done + c) * kPanel;
      x[done + c] = rest[c] * (1 / column[c]);
      rest -= load(column) * x[done + c];
    }
  }
}

inline void solve_upper(const double* triangle, int strips, double* x) {
  for (int strip = strips - 1; strip >= 0; --strip) {
    const int first = strip * kLanes;
    Lanes sums[kLanes] = {};
    for (int below = strip + 1; below < strips; ++below) {
      const double* block = triangle + strip_start(below) + first * kPanel;
      const Lanes known = load(x + Offset{below} * kLanes);
#pragma GCC unroll 8
      for (int c = 0; c < kLanes; ++c) sums[c] += load(block + c * kPanel) * known;
    }
    const double* block = triangle + strip_start(strip) + first * kPanel;
#pragma GCC unroll 8
    for (int c = kLanes - 1; c >= 0; --c) {
      double rest = x[first + c] - total(sums[c]);
      for (int r = kLanes - 1; r > c; --r) rest -= block[c * kPanel + r] * x[first + r];
      x[first + c] = rest * (1 / block[c * kPanel + c]);
    }
  }
}

inline void cholesky_solve(const double* triangle, int order, double* v, double* scratch) {
  const int strips = strips_in(order);
  for (int i = 0; i < strips * kLanes; ++i) scratch[i] = i < order ? v[i] : 0;
  solve_lower(triangle, strips, scratch);
  solve_upper(triangle, strips, scratch);
  for (int i = 0; i < order; ++i) v[i] = scratch[i];
}

}  // namespace
}  // namespace deepcgs::detail
