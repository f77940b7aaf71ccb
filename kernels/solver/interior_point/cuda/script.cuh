#pragma once

// The stages between two library calls are noted down, and then run by one kernel, with a block for
// each instance. A script may hold a loop, which each instance leaves when it is ready.

#include "kernels/base/cuda/handles.cuh"
#include "kernels/solver/interior_point/assess.hpp"
#include "kernels/solver/interior_point/cuda/fleet.cuh"
#include "kernels/solver/interior_point/newton.hpp"

namespace deepcgs::detail {

struct Order {
  enum Kind : unsigned char {
    kStart,

    kClearKkt,
    kLinearise,
    kShiftDiagonal,
    kInspectFactor,
    kRegularise,
    kPose,
    kMeasure,
    kSolve,
    kChooseDirection,
    kCorrect,
    kChooseCentring,
    kTakeStep,
    kGather,    ///< Copies the operand of a product to the staging.
    kScatter,   ///< Copies its result back.
    kMultiply,  ///< The same product, by the block itself.
    kWhileRefining,
    kRepeat,  ///< Each time it does, the rounds of later orders count one higher.
  };
  Kind kind;
  bool corrector = false;
  /// The stage's round, or the other end of the loop.
  unsigned char number = 0;
  Operator which = Operator::a;
  unsigned char from = 0;
  unsigned char to = 0;
};

inline Order order_of(Start /*stage*/) { return {Order::kStart}; }

inline Order order_of(RegulariseIfRejected /*stage*/) { return {Order::kRegularise}; }
inline Order order_of(ChooseCentring /*stage*/) { return {Order::kChooseCentring}; }
inline Order order_of(TakeStep /*stage*/) { return {Order::kTakeStep}; }
template <class Form>
Order order_of(Linearise<Form> /*stage*/) {
  return {Order::kLinearise};
}
template <class Form>
Order order_of(PoseNewtonSystem<Form> stage) {
  return {Order::kPose, stage.corrector};
}
template <class Form>
Order order_of(MeasureNewtonError<Form> stage) {
  return {Order::kMeasure, stage.corrector, static_cast<unsigned char>(stage.round)};
}
template <class Form>
Order order_of(ChooseDirection<Form> stage) {
  return {Order::kChooseDirection, false, static_cast<unsigned char>(stage.round)};
}
template <class Form>
Order order_of(CorrectStep<Form> /*stage*/) {
  return {Order::kCorrect};
}

struct Script {
  /// A whole iteration fits.
  static constexpr int kCapacity = 64;
  int count = 0;
  Order orders[kCapacity]{};
};

/// For the first `count` berths.
void launch_script(const Device& device, const Fleet& fleet, int count, const Script& script);
/// The same for the stop test, after which each instance reports in its berth.
void launch_assessment(const Device& device, const Fleet& fleet, int count, Assess stage);

}  // namespace deepcgs::detail
