#pragma once

// Whole closed loops as a batch. Between read-backs of the trajectories, nothing leaves the back
// end.

#include <functional>
#include <memory>
#include <span>

#include "deepcgs/plant.hpp"
#include "kernels/sim/loop_step.hpp"
#include "src/control/methods/program.hpp"

namespace deepcgs::detail {

/// What the loops of a batch share. Tables hold one sample after another.
struct Course {
  int steps = 0;
  double sample_time = 0;
  std::vector<int> tracked;
  /// Row k is the target at the end of step k. It runs on for a horizon past the last step.
  std::vector<double> reference;
  std::vector<double> disturbance;
  int signals = 0;
  std::vector<double> signal_values;
};

/// What is a loop's own.
struct LoopStart {
  std::vector<double> tuning;  ///< A flat LoopTuning.
  std::vector<double> parameters;
  std::vector<double> state;
  std::vector<double> input;
  std::vector<double> sensor_noise;
  std::vector<double> process_noise;
  std::vector<double> disturbance_scale;
  std::vector<double> disturbance_offset;
  Random random;
  bool record = false;
};

struct LoopOutcome {
  std::string status;  ///< "ok", or the cause of its early end.
  LoopMetrics metrics;
  double rmse = 0;
  std::vector<double> mean_input_change;
  /// The controller's time; in a batch, an equal share of it.
  double solve_seconds = 0;
  std::vector<double> trace;  ///< A row for each step; see TraceField.
};

class ClosedLoops {
 public:
  /// Told the seconds that the controllers took, after every step. It may throw to stop the run.
  using Observer = std::function<void(double)>;

  ClosedLoops(Backend& backend, const std::shared_ptr<const Program>& program,
              const SolverSettings& settings, Plant plant, std::shared_ptr<const Course> course,
              int capacity);

  /// An estimate, without the solver's workspace.
  static std::size_t bytes_per_loop(const Program& program);

  int capacity() const { return capacity_; }
  BatchSolver* solver() const { return controllers_->solver(); }
  /// For up to capacity() loops.
  std::vector<LoopOutcome> run(std::span<const LoopStart> starts, const Observer& observer = {});
  /// The share of the steps so far that were solved from cold. An observer may ask.
  double cold_share() const;

 private:
  void load(std::span<const LoopStart> starts);
  const int* audits_at(int step) const;
  void advance_plants(int step, int count);
  void read_traces(std::span<const LoopStart> starts, int rows,
                   std::vector<LoopOutcome>& outcomes) const;
  void read_metrics(std::vector<LoopOutcome>& outcomes) const;

  Backend* backend_;
  Plant plant_;
  std::shared_ptr<const Course> course_;
  int capacity_;
  std::unique_ptr<LoopBatch> controllers_;
  Buffer<int> tracked_;
  Buffer<double> reference_;
  Buffer<double> disturbance_;
  Buffer<double> signals_;
  Buffer<Random> randoms_;
  Buffer<double> conditions_;
  Buffer<double> parameters_;
  Buffer<double> x_;
  Buffer<double> y_;
  Buffer<double> inputs_;
  Buffer<double> applied_;
  Buffer<double> u_windows_;
  Buffer<double> y_windows_;
  Buffer<StepReport> reports_;
  Buffer<LoopMetrics> metrics_;
  Buffer<double> input_travel_;
  Buffer<int> endings_;
  Buffer<int> audits_;  ///< By turn, then loop.
  Buffer<int> trace_slots_;
  Buffer<double> traces_;
  SimulationView view_;
};

}  // namespace deepcgs::detail
