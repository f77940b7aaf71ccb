#pragma once

// Times closed loops on a whole processor: on a GPU, or on the CPU with a worker for each thread,
// as a study runs them.

#include "kernels/base/thread_pool.hpp"
#include "src/sim/closed_loops.hpp"

namespace deepcgs::detail {

/// Fast loops on a CPU advance together in groups of this size. They spread over a few slices, and
/// each slice's products want four or more.
inline constexpr int kFastLoopsInStep = 64;

/// What closed loops have in common, and how each starts.
struct LoopSet {
  std::shared_ptr<const Program> program;
  SolverSettings settings;
  Plant plant;
  std::shared_ptr<const ScenarioTables> tables;
  std::function<LoopStart(int loop)> start;
  /// On the CPU, the workers that share the loops, and how many loops each advances together.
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

/// Keeps its memory between runs, so that only the first of them pays for allocation.
class LoopTimer {
 public:
  /// The CPU's other workers get siblings of the back end.
  LoopTimer(Backend& backend, const LoopSet& set, int count);

  /// Runs all the loops from their start.
  LoopTimes run();
  /// The most loops that one worker advances together.
  int group() const { return loops_.front()->capacity(); }

 private:
  std::vector<LoopStart> starts_;
  int steps_;
  std::vector<std::unique_ptr<Backend>> siblings_;
  std::vector<std::unique_ptr<ClosedLoops>> loops_;  ///< By worker.
  ThreadPool pool_;
};

/// The steps of a probe of closed loops. The later half of them stand for the rest of a run.
inline constexpr int kProbedSteps = 32;

/// That many loops of `steps` steps, for `automatic` to choose a back end by. The set's tables
/// need only the steps of a probe.
Workload workload_of(LoopSet set, double loops, int steps);

}  // namespace deepcgs::detail
