// A team of one CPU thread with vector instructions. Highway includes this file once for each
// instruction set.
//
// Every array starts on a cache line and is padded to whole cache lines. A product may write to the
// padding of its result, but the padding of an operand never affects an entry of the result.

#if defined(DEEPCGS_VECTOR_TEAM_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef DEEPCGS_VECTOR_TEAM_INL
#undef DEEPCGS_VECTOR_TEAM_INL
#else
#define DEEPCGS_VECTOR_TEAM_INL
#endif

#include <hwy/highway.h>

#include "kernels/solver/condensed/dual_active_set.hpp"

HWY_BEFORE_NAMESPACE();
namespace deepcgs::detail::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Doubles = hn::CappedTag<double, 8>;
using Vector = hn::Vec<Doubles>;
inline constexpr Doubles kDoubles;
inline constexpr int kLanes = hn::MaxLanes(kDoubles);

/// Loads a vector, with the lanes from `count` on set to zero.
HWY_INLINE Vector load_first(const double* from, int count) {
  return hn::IfThenElseZero(hn::FirstN(kDoubles, count), hn::Load(kDoubles, from));
}

/// Writes the sum of the lanes of a, and then that of b. The two sums share their shuffles.
template <class Tag = Doubles>
HWY_INLINE void store_totals(hn::Vec<Tag> a, hn::Vec<Tag> b, double* totals) {
#if HWY_TARGET == HWY_SCALAR
  totals[0] = hn::GetLane(a);
  totals[1] = hn::GetLane(b);
#else
  const Tag d;
  if constexpr (hn::MaxLanes(Tag()) == 2) {
    hn::StoreU(hn::Add(hn::InterleaveLower(d, a, b), hn::InterleaveUpper(d, a, b)), d, totals);
  } else {
    const hn::Half<Tag> half;
    store_totals<hn::Half<Tag> >(hn::Add(hn::LowerHalf(half, a), hn::UpperHalf(half, a)),
                                 hn::Add(hn::LowerHalf(half, b), hn::UpperHalf(half, b)), totals);
  }
#endif
}

/// y ← Σⱼ column(j) xⱼ, or y += that, for kVectors vectors of rows and kWidth right-hand sides.
/// Each entry is summed in the order of j, so it does not depend on the block that it falls in.
template <int kVectors, int kWidth, class Column>
HWY_INLINE void combine_block(const Column& column, int row, int columns, const double* x,
                              double* y, Group group, bool add) {
  Vector sums[kVectors * kWidth];
#pragma GCC unroll 20
  for (int k = 0; k < kVectors * kWidth; ++k) {
    sums[k] =
        add ? hn::Load(kDoubles, y + row + k % kVectors * kLanes + k / kVectors * group.y_stride)
            : hn::Zero(kDoubles);
  }
  for (int j = 0; j < columns; ++j) {
    const double* from = column(j) + row;
#pragma GCC unroll 20
    for (int k = 0; k < kVectors * kWidth; ++k) {
      sums[k] = hn::MulAdd(hn::Load(kDoubles, from + k % kVectors * kLanes),
                           hn::Set(kDoubles, x[j + k / kVectors * group.x_stride]), sums[k]);
    }
  }
#pragma GCC unroll 20
  for (int k = 0; k < kVectors * kWidth; ++k)
    hn::Store(sums[k], kDoubles, y + row + k % kVectors * kLanes + k / kVectors * group.y_stride);
}

/// Applies combine_block() to all rows from `row` on, in blocks of kVectors and then in one smaller
/// block.
template <int kVectors, int kWidth, class Column>
HWY_INLINE void combine(const Column& column, int row, int rows, int columns, const double* x,
                        double* y, Group group, bool add) {
  for (; rows - row > (kVectors - 1) * kLanes; row += kVectors * kLanes)
    combine_block<kVectors, kWidth>(column, row, columns, x, y, group, add);
  if constexpr (kVectors > 1) {
    if (row < rows) combine<kVectors - 1, kWidth>(column, row, rows, columns, x, y, group, add);
  }
}

struct VectorTeam : SerialTeam {
  /// Works like DualActiveSet::most_misplaced(), if no row lies beyond a soft bound.
  static int most_misplaced(const Compliance& m, const RowBounds& bounds, const ActiveSpace& w) {
    const hn::Rebind<int, Doubles> ints;
    Vector farthest = hn::Zero(kDoubles);
    Vector found = hn::Set(kDoubles, -1);
    Vector index = hn::Iota(kDoubles, 0);
    for (int i = 0; i < m.rows; i += kLanes, index = hn::Add(index, hn::Set(kDoubles, kLanes))) {
      const Vector z = hn::Load(kDoubles, w.z + i);
      const Vector miss = hn::Max(hn::Sub(z, hn::Load(kDoubles, bounds.upper + i)),
                                  hn::Sub(hn::Load(kDoubles, bounds.lower + i), z));
      const Vector distance = hn::Mul(miss, hn::Load(kDoubles, m.inverse_norms + i));
      const auto is_inside =
          hn::And(hn::Eq(hn::PromoteTo(kDoubles, hn::LoadU(ints, w.sides + i)), hn::Zero(kDoubles)),
                  hn::Lt(index, hn::Set(kDoubles, m.rows)));
      const Vector counted = hn::IfThenElseZero(
          hn::And(is_inside, hn::Gt(miss, hn::Load(kDoubles, bounds.tolerance + i))), distance);
      found = hn::IfThenElse(hn::Gt(counted, farthest), index, found);
      farthest = hn::Max(counted, farthest);
    }
    const auto is_farthest = hn::Eq(farthest, hn::MaxOfLanes(kDoubles, farthest));
    return static_cast<int>(hn::GetLane(
        hn::MaxOfLanes(kDoubles, hn::IfThenElse(is_farthest, found, hn::Set(kDoubles, -1)))));
  }
};

// These overloads replace the plain loops in kernels/dense/team.

/// The arguments of subtract() need no alignment and no padding.
inline void subtract(const VectorTeam& /*team*/, const double* a, const double* b, double* y,
                     int length) {
  if (length < kLanes) return detail::subtract(SerialTeam{}, a, b, y, length);
  for (int next = 0; next < length; next += kLanes) {
    const int i = smaller(next, length - kLanes);
    hn::StoreU(hn::Sub(hn::LoadU(kDoubles, a + i), hn::LoadU(kDoubles, b + i)), kDoubles, y + i);
  }
}

/// The arguments of differ() need no alignment and no padding.
inline bool differ(const VectorTeam& /*team*/, const double* a, const double* b, int length) {
  if (length < kLanes) return detail::differ(SerialTeam{}, a, b, length);
  auto same = hn::FirstN(kDoubles, kLanes);
  for (int next = 0; next < length; next += kLanes) {
    const int i = smaller(next, length - kLanes);
    same = hn::And(same, hn::Eq(hn::LoadU(kDoubles, a + i), hn::LoadU(kDoubles, b + i)));
  }
  return !hn::AllTrue(kDoubles, same);
}

inline void scale_and_shift(const VectorTeam& /*team*/, const double* x, const double* scales,
                            const double* shifts, double* y, int length) {
  for (int i = 0; i < length; i += kLanes) {
    hn::Store(hn::MulAdd(hn::Load(kDoubles, scales + i), hn::Load(kDoubles, x + i),
                         hn::Load(kDoubles, shifts + i)),
              kDoubles, y + i);
  }
}

inline void copy_entries(const VectorTeam& /*team*/, const double* x, double* y, int length) {
  std::memcpy(y, x, length * sizeof(double));
}

inline double dot_product(const VectorTeam& /*team*/, const double* a, const double* b,
                          int length) {
  Vector sum = hn::Zero(kDoubles);
  for (int i = 0; i < length; i += kLanes)
    sum = hn::MulAdd(load_first(a + i, length - i), load_first(b + i, length - i), sum);
  return hn::GetLane(hn::SumOfLanes(kDoubles, sum));
}

inline bool lie_within(const VectorTeam& /*team*/, const double* z, const RowBounds& bounds,
                       int rows) {
  for (int i = 0; i < rows; i += kLanes) {
    const Vector own = hn::Load(kDoubles, z + i);
    const Vector tolerance = hn::Load(kDoubles, bounds.tolerance + i);
    const auto within =
        hn::And(hn::Le(hn::Sub(own, hn::Load(kDoubles, bounds.upper + i)), tolerance),
                hn::Le(hn::Sub(hn::Load(kDoubles, bounds.lower + i), own), tolerance));
    if (!hn::AllFalse(kDoubles, hn::AndNot(within, hn::FirstN(kDoubles, rows - i)))) return false;
  }
  return true;
}

HWY_NOINLINE inline void multiply_group(const VectorTeam& /*team*/, const double* a, Offset ld,
                                        int rows, int columns, const double* x, double* y,
                                        Group group, bool add) {
  const auto column = [=](int j) { return a + j * ld; };
  int w = 0;
  for (; w + 4 <= group.width; w += 4) {
    combine<kLanes == 8 ? 5 : 3, 4>(column, 0, rows, columns, x + w * group.x_stride,
                                    y + w * group.y_stride, group, add);
  }
  for (; w < group.width; ++w) {
    combine<8, 1>(column, 0, rows, columns, x + w * group.x_stride, y + w * group.y_stride, group,
                  add);
  }
}

HWY_NOINLINE inline void multiply(const VectorTeam& /*team*/, const double* a, Offset ld, int rows,
                                  int columns, const double* x, double* y) {
  combine<8, 1>([=](int j) { return a + j * ld; }, 0, rows, columns, x, y, {}, false);
}

HWY_NOINLINE inline void add_vectors(const VectorTeam& /*team*/, const double* base,
                                     const int* starts, int count, const double* weights,
                                     int length, double* y) {
  combine<8, 1>([=](int k) { return base + starts[k]; }, 0, length, count, weights, y, {}, true);
}

HWY_NOINLINE inline void multiply_transposed(const VectorTeam& /*team*/, const double* a, Offset ld,
                                             int rows, int columns, const double* x, double* y) {
  constexpr int kColumns = 4;
  const int whole = larger(rows - 1, 0) / kLanes * kLanes;
  const Vector tail = load_first(x + whole, rows - whole);
  for (int j = 0; j < columns; j += kColumns) {
    const double* from[kColumns];
    Vector sums[kColumns];
#pragma GCC unroll 4
    for (int k = 0; k < kColumns; ++k) {
      from[k] = a + smaller(j + k, columns - 1) * ld;
      sums[k] = hn::Mul(load_first(from[k] + whole, rows - whole), tail);
    }
    for (int i = 0; i < whole; i += kLanes) {
#pragma GCC unroll 4
      for (int k = 0; k < kColumns; ++k)
        sums[k] = hn::MulAdd(hn::Load(kDoubles, from[k] + i), hn::Load(kDoubles, x + i), sums[k]);
    }
    store_totals(sums[0], sums[1], y + j);
    store_totals(sums[2], sums[3], y + j + 2);
  }
}

inline void add_scaled(const VectorTeam& /*team*/, double factor, const double* x, double* y,
                       int length) {
  for (int i = 0; i < length; i += kLanes) {
    hn::Store(
        hn::MulAdd(hn::Set(kDoubles, factor), hn::Load(kDoubles, x + i), hn::Load(kDoubles, y + i)),
        kDoubles, y + i);
  }
}

}  // namespace deepcgs::detail::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
