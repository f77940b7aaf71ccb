// Highway compiles this file once for each instruction set, and picks one at run time.

#include "kernels/sim/instructions.hpp"

// As for the dense routines, x86 has its baseline, AVX2 and AVX-512.
#define HWY_DISABLED_TARGETS (HWY_SSSE3 | HWY_SSE4 | HWY_AVX3_DL | HWY_SVE | HWY_SVE2)
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/sim/many_lanes.cpp"
// clang-format off
#include <hwy/foreach_target.h>
#include <hwy/highway.h>
#include <hwy/contrib/math/math-inl.h>
// clang-format on

HWY_BEFORE_NAMESPACE();
namespace deepcgs::detail::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Doubles = hn::CappedTag<double, 8>;
using Vector = hn::Vec<Doubles>;

/// The vector form of an operation that has one.
template <Operation kOperation>
HWY_INLINE Vector vector_form(Vector a, Vector b, Vector c) {
  using enum Operation;
  const Doubles d;
  if constexpr (kOperation == copy) return a;
  if constexpr (kOperation == add) return hn::Add(a, b);
  if constexpr (kOperation == subtract) return hn::Sub(a, b);
  if constexpr (kOperation == multiply) return hn::Mul(a, b);
  if constexpr (kOperation == divide) return hn::Div(a, b);
  if constexpr (kOperation == multiply_add) return hn::MulAdd(a, b, c);
  if constexpr (kOperation == abs) return hn::Abs(a);
  if constexpr (kOperation == sqrt) return hn::Sqrt(a);
  if constexpr (kOperation == floor) return hn::Floor(a);
  if constexpr (kOperation == exp) return hn::Exp(d, a);
  if constexpr (kOperation == log) return hn::Log(d, a);
  if constexpr (kOperation == sin) return hn::Sin(d, a);
  if constexpr (kOperation == cos) return hn::Cos(d, a);
  if constexpr (kOperation == tanh) return hn::Tanh(d, a);
  const Vector one = hn::Set(d, 1);
  if constexpr (kOperation == is_finite) return hn::IfThenElseZero(hn::IsFinite(a), one);
  if constexpr (kOperation == select)
    return hn::IfThenElse(hn::IsNaN(a), a, hn::IfThenElse(hn::Eq(a, hn::Zero(d)), c, b));
  const Vector ordered = kOperation == min          ? hn::Min(a, b)
                         : kOperation == max        ? hn::Max(a, b)
                         : kOperation == less       ? hn::IfThenElseZero(hn::Lt(a, b), one)
                         : kOperation == less_equal ? hn::IfThenElseZero(hn::Le(a, b), one)
                                                    : hn::IfThenElseZero(hn::Eq(a, b), one);
  return hn::IfThenElse(hn::Or(hn::IsNaN(a), hn::IsNaN(b)), hn::Add(a, b), ordered);
}

/// A full block has a constant number of lanes, so its loops are unrolled.
template <bool kFull>
struct Operands {
  double* to;  ///< The result, which must not alias an operand.
  const double* a;
  const double* b;
  const double* c;
  int lanes;

  template <Operation kOperation>
  HWY_INLINE void run() const {
    const Doubles d;
#pragma GCC unroll 8
    for (int i = 0; i < (kFull ? ManyLanes::kWidth : lanes); i += static_cast<int>(hn::Lanes(d))) {
      hn::Store(vector_form<kOperation>(hn::Load(d, a + i), hn::Load(d, b + i), hn::Load(d, c + i)),
                d, to + i);
    }
  }

  /// The vector form is accurate only in [least, most], so lanes outside that range are recomputed
  /// by the scalar function.
  template <Operation kOperation>
  HWY_INLINE void run_within(double least, double most) const {
    run<kOperation>();
    int outside = 0;
    for (int i = 0; i < lanes; ++i) outside += a[i] >= least && a[i] <= most ? 0 : 1;
    for (int i = 0; outside > 0 && i < lanes; ++i) {
      if (!(a[i] >= least && a[i] <= most)) to[i] = apply(kOperation, a[i], 0, 0);
    }
  }
};

template <bool kFull>
void run_list(const ManyLanes block, const Instruction* next, const Instruction* last) {
  using enum Operation;
  for (; next != last; ++next) {
    const Operands<kFull> own{&block(next->to, 0), &block(next->a, 0), &block(next->b, 0),
                              &block(next->c, 0), block.lanes};
    switch (next->operation) {
      // clang-format off
      case copy: own.template run<copy>(); break;
      case add: own.template run<add>(); break;
      case subtract: own.template run<subtract>(); break;
      case multiply: own.template run<multiply>(); break;
      case divide: own.template run<divide>(); break;
      case multiply_add: own.template run<multiply_add>(); break;
      case min: own.template run<min>(); break;
      case max: own.template run<max>(); break;
      case less: own.template run<less>(); break;
      case less_equal: own.template run<less_equal>(); break;
      case equal: own.template run<equal>(); break;
      case select: own.template run<select>(); break;
      case Operation::is_finite: own.template run<Operation::is_finite>(); break;
      case abs: own.template run<abs>(); break;
      case sqrt: own.template run<sqrt>(); break;
      case floor: own.template run_within<floor>(-1e9, 1e9); break;
      case exp: own.template run_within<exp>(-700, 700); break;
      case log: own.template run_within<log>(1e-30, 1e30); break;
      case sin: own.template run_within<sin>(-3e4, 3e4); break;
      case cos: own.template run_within<cos>(-3e4, 3e4); break;
      case tanh: own.template run_within<tanh>(-300, 300); break;
      // clang-format on
      default:
        for (int i = 0; i < own.lanes; ++i)
          own.to[i] = apply(next->operation, own.a[i], own.b[i], own.c[i]);
    }
  }
}

void run_instructions(const ManyLanes& block, const Instruction* next, const Instruction* last) {
  (block.lanes == ManyLanes::kWidth ? run_list<true> : run_list<false>)(block, next, last);
}

}  // namespace deepcgs::detail::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace deepcgs::detail {

HWY_EXPORT(run_instructions);

void ManyLanes::run(const Instruction* next, const Instruction* last) const {
  HWY_DYNAMIC_DISPATCH(run_instructions)(*this, next, last);
}

}  // namespace deepcgs::detail
#endif
