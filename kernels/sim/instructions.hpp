#pragma once

// Formulas as flat lists of instructions, each of which writes one numbered slot from others.

#include "kernels/base/team.hpp"

namespace deepcgs::detail {

/// Every operation propagates a NaN operand, except is_finite, and select for the branch that it
/// does not take.
enum class Operation : int {
  copy,
  add,
  subtract,
  multiply,
  divide,
  multiply_add,  ///< a b + c.
  min,
  max,
  less,
  less_equal,
  equal,
  select,  ///< a ? b : c.
  is_finite,
  abs,
  floor,
  sqrt,
  exp,
  log,
  sin,
  cos,
  tanh,
  pow,
  atan2,
  log2,
  log10,
  tan,
  asin,
  acos,
  sinh,
  cosh,
  asinh,
  acosh,
  atanh,
};

/// An operand that the operation does not read is a copy of `a`.
struct Instruction {
  Operation operation;
  int to;
  int a;
  int b;
  int c;
};

DEEPCGS_HD inline double apply(Operation operation, double a, double b, double c) {
  const auto unless_nan = [=](double value) {
    return std::isnan(a) || std::isnan(b) ? a + b : value;
  };
  switch (operation) {
    // clang-format off
    case Operation::copy: return a;
    case Operation::add: return a + b;
    case Operation::subtract: return a - b;
    case Operation::multiply: return a * b;
    case Operation::divide: return a / b;
    case Operation::multiply_add: return a * b + c;
    case Operation::min: return unless_nan(smaller(a, b));
    case Operation::max: return unless_nan(larger(a, b));
    case Operation::less: return unless_nan(a < b ? 1 : 0);
    case Operation::less_equal: return unless_nan(a <= b ? 1 : 0);
    case Operation::equal: return unless_nan(a == b ? 1 : 0);
    case Operation::select: return std::isnan(a) ? a : a != 0 ? b : c;
    case Operation::is_finite: return is_finite(a) ? 1 : 0;
    case Operation::abs: return fabs(a);
    case Operation::floor: return floor(a);
    case Operation::sqrt: return sqrt(a);
    case Operation::exp: return exp(a);
    case Operation::log: return log(a);
    case Operation::sin: return sin(a);
    case Operation::cos: return cos(a);
    case Operation::tanh: return tanh(a);
    case Operation::pow: return unless_nan(pow(a, b));
    case Operation::atan2: return atan2(a, b);
    case Operation::log2: return log2(a);
    case Operation::log10: return log10(a);
    case Operation::tan: return tan(a);
    case Operation::asin: return asin(a);
    case Operation::acos: return acos(a);
    case Operation::sinh: return sinh(a);
    case Operation::cosh: return cosh(a);
    case Operation::asinh: return asinh(a);
    case Operation::acosh: return acosh(a);
    case Operation::atanh: return atanh(a);
      // clang-format on
  }
  return a;
}

/// The slots of one plant, which lie `stride` apart.
struct OneLane {
  double* slots;
  Offset stride;

  DEEPCGS_HD static int count() { return 1; }
  DEEPCGS_HD double& operator()(int slot, int /*lane*/) const { return slots[slot * stride]; }
  DEEPCGS_HD void run(const Instruction* next, const Instruction* last) const {
    for (; next != last; ++next) {
      slots[next->to * stride] = apply(next->operation, slots[next->a * stride],
                                       slots[next->b * stride], slots[next->c * stride]);
    }
  }
};

/// The slots of a block of plants on the CPU, with one plant in each lane. Each instruction runs on
/// all the lanes with vector instructions, and a lane's result does not depend on the others.
struct ManyLanes {
  /// The most lanes in a block. With more, the slots of a small plant would not fit in the level-1
  /// cache.
  static constexpr int kWidth = 32;
  double* slots;  ///< The slots are aligned to a cache line.
  int lanes;

  int count() const { return lanes; }
  double& operator()(int slot, int lane) const { return slots[Offset{slot} * kWidth + lane]; }
  void run(const Instruction* next, const Instruction* last) const;
};

}  // namespace deepcgs::detail
