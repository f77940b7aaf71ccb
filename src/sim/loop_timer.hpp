#pragma once

// Times closed loops on a whole processor: on a GPU, or on the CPU with a worker for each thread,
// as a study runs them.

#include "kernels/base/thread_pool.hpp"
#include "src/sim/closed_loops.hpp"

namespace deepcgs::detail {

/// On a CPU, fast loops advance together in groups of this size. The loops of a group spread over a
/// few data slices, and the matrix products of each slice need four or more loops to be efficient.
inline constexpr int kFastLoopsInStep = 64;

/// What closed loops have in common, and how each starts.
struct LoopSet {
  std::shared_ptr<const Program> program;
  SolverSettings settings;
  Plant plant;
  std::shared_ptr<const ScenarioTables> tables;
  std::function<LoopStart(int loop)> start;
  /// On the CPU, the number of workers, and the number of loops that each advances together.
  int cpu_workers = 1;
  int cpu_group = 1;
};

struct LoopTimes {
  std::vector<LoopOutcome> outcomes;
  /// For each worker, the seconds that each step took, summed over its groups.
  std::vector<std::vector<double>> step_seconds;

  /// The time of the slowest worker, over the steps from `first` to `last` − 1.
  double seconds(int first, int last) const;
  /// The mean time of the workers. A study with many more loops keeps them evenly loaded.
  double balanced_seconds(int first, int last) const;
};

/// A timer keeps its memory between runs, so that only the first run pays for allocation.
class LoopTimer {
 public:
  /// On the CPU, the first worker uses `backend`, and each other worker a sibling of it.
  LoopTimer(Backend& backend, const LoopSet& set, int count);

  /// Runs all the loops from their start.
  LoopTimes run();
  /// The most loops that one worker advances together.
  int group() const { return loops_.front()->capacity(); }

 private:
  std::vector<LoopStart> starts_;
  int steps_;
  std::vector<std::unique_ptr<Backend>> siblings_;
  std::vector<std::unique_ptr<ClosedLoops>> loops_;  ///< One batch for each worker.
  ThreadPool pool_;
};

/// The number of steps in a probe, which is a short timed run. The time of the probe's second half
/// is extrapolated to the rest of a full run.
inline constexpr int kProbedSteps = 32;

/// Describes `loops` loops of `steps` steps, for the automatic choice of a back end. The set's
/// tables need to cover only the steps of a probe.
Workload workload_of(LoopSet set, double loops, int steps);

}  // namespace deepcgs::detail
