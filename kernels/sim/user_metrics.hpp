#pragma once

// The metrics that a study defines. One list of instructions updates them all after each step, and
// each loop keeps their running values in its own slots.

#include "kernels/sim/instructions.hpp"

namespace deepcgs::detail {

/// The location of a value that the formulas read.
struct Reading {
  const double* first;
  Offset loop_stride;
  Offset step_stride;
};

struct UserMetrics {
  /// The readings follow the slot of the step's number.
  enum Slot { kStep, kFirstReading };
  /// A step number that no metric covers. It is given to a loop that has ended.
  static constexpr int kNoStep = -2;

  const Instruction* instructions = nullptr;
  int instruction_count = 0;  ///< The count is 0 if there are no metrics.
  const Reading* readings = nullptr;
  int reading_count = 0;
  int slots = 0;
  /// The slots of the loops, in the block layout of ManyLanes, which also suits a GPU's warps.
  double* work = nullptr;

  DEEPCGS_HD OneLane lane_of(Offset loop) const {
    constexpr Offset kWidth = ManyLanes::kWidth;
    return {work + loop / kWidth * kWidth * slots + loop % kWidth, kWidth};
  }

  /// Step −1 is the last before t = 0. It reads the first row of the scenario's tables.
  DEEPCGS_HD void load(Offset loop, int step) const {
    const OneLane lane = lane_of(loop);
    lane(kStep, 0) = step;
    for (int k = 0; k < reading_count; ++k) {
      const Reading& from = readings[k];
      lane(kFirstReading + k, 0) =
          from.first[loop * from.loop_stride + larger(step, 0) * from.step_stride];
    }
  }
};

}  // namespace deepcgs::detail
