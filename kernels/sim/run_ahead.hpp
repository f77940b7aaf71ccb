#pragma once

// Condensed loops on a GPU take many steps in one launch, and each loop keeps its own step count. A
// loop whose step needs the general paths stalls until the host has had that step solved.

#include "kernels/sim/builtin_stepper.hpp"
#include "kernels/sim/loop_step.hpp"

namespace deepcgs::detail {

struct RunAhead {
  /// How far a loop is with its present step.
  enum Stage { kReady, kStalled, kDecided, kActuated, kEnded };
  /// A loop with at most this many condensed rows runs on one thread, if the batch has enough
  /// loops.
  static constexpr int kMostRowsOfThread = 128;

  ControlView control;
  SimulationView simulation;
  PlantBatch plants;
  /// Without a built-in plant, a launch ends where the plants must step, and the next launch
  /// resumes from there.
  BuiltinStepper stepper;
  /// A copy of the plants' states. The kernel of a plant that is not built in also steps the idle
  /// loops, so their states are restored from here.
  double* kept_states;
  int* steps;  ///< Each loop's step. `stages` holds each loop's Stage.
  int* stages;
  int until;  ///< The loops stop before this step.
};

}  // namespace deepcgs::detail
