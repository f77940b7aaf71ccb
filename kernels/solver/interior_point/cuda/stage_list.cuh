#pragma once

// The stages between two library calls are recorded in a list, and then run by one kernel, with a
// block for each instance. A list may hold a loop, which each instance leaves when it is ready.

#include "kernels/base/cuda/handles.cuh"
#include "kernels/solver/interior_point/assess.hpp"
#include "kernels/solver/interior_point/cuda/device_batch.cuh"
#include "kernels/solver/interior_point/newton.hpp"

namespace deepcgs::detail {

struct StageCall {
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
    kGather,    ///< Copies the operand of a product to the staging area.
    kScatter,   ///< Copies the result of a product back from the staging area.
    kMultiply,  ///< Computes a product within the block, without staging.
    kWhileRefining,
    /// Jumps back to the start of the loop, and adds one to the round of each call in it.
    kRepeat,
  };
  Kind kind;
  bool corrector = false;
  /// The stage's round. For kWhileRefining and kRepeat, it is the index of the call to jump to.
  unsigned char number = 0;
  Operator which = Operator::a;
  unsigned char from = 0;
  unsigned char to = 0;
};

inline StageCall call_of(Start /*stage*/) { return {StageCall::kStart}; }

inline StageCall call_of(RegulariseIfRejected /*stage*/) { return {StageCall::kRegularise}; }
inline StageCall call_of(ChooseCentring /*stage*/) { return {StageCall::kChooseCentring}; }
inline StageCall call_of(TakeStep /*stage*/) { return {StageCall::kTakeStep}; }
template <class Form>
StageCall call_of(Linearise<Form> /*stage*/) {
  return {StageCall::kLinearise};
}
template <class Form>
StageCall call_of(PoseNewtonSystem<Form> stage) {
  return {StageCall::kPose, stage.corrector};
}
template <class Form>
StageCall call_of(MeasureNewtonError<Form> stage) {
  return {StageCall::kMeasure, stage.corrector, static_cast<unsigned char>(stage.round)};
}
template <class Form>
StageCall call_of(ChooseDirection<Form> stage) {
  return {StageCall::kChooseDirection, false, static_cast<unsigned char>(stage.round)};
}
template <class Form>
StageCall call_of(CorrectStep<Form> /*stage*/) {
  return {StageCall::kCorrect};
}

struct StageList {
  /// The list has room for a whole iteration.
  static constexpr int kCapacity = 64;
  int count = 0;
  StageCall calls[kCapacity]{};
};

/// Runs the list of stages on the first `count` instances.
void launch_stages(const Device& device, const DeviceBatchView& view, int count,
                   const StageList& stages);
/// Runs the stop test on the first `count` instances. Each then reports in its ActiveInstance.
void launch_assessment(const Device& device, const DeviceBatchView& view, int count, Assess stage);

}  // namespace deepcgs::detail
