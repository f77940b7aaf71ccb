#pragma once

// Condensed loops on a GPU take many steps in one launch, each by its own clock. One whose step
// needs the general paths stalls, until the host has had that step solved.

#include "kernels/sim/builtin_stepper.hpp"
#include "kernels/sim/loop_step.hpp"

namespace deepcgs::detail {

struct RunAhead {
  /// How far a loop is with its present step.
  enum Stage { kReady, kStalled, kDecided, kActuated, kEnded };
  /// A loop with at most this many condensed rows takes one thread, if there are loops enough.
  static constexpr int kMostRowsOfThread = 128;

  ControlView control;
  SimulationView simulation;
  PlantBatch plants;
  /// With none, a launch ends where the plants are to step, and the next one takes up from there.
  BuiltinStepper stepper;
  /// Such a plant's kernel steps the idle loops too, so their states are put back from here.
  double* kept_states;
  int* steps;  ///< By loop, as are the stages.
  int* stages;
  int until;  ///< The first step not to take.
};

}  // namespace deepcgs::detail
