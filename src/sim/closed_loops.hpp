#pragma once

// Runs a batch of closed loops. All their data stay on the back end, except when the trajectories
// are read back.

#include <functional>
#include <memory>
#include <span>

#include "deepcgs/plant.hpp"
#include "kernels/sim/loop_step.hpp"
#include "src/control/methods/program.hpp"
#include "src/sim/equation_plant.hpp"
#include "src/sim/instruments.hpp"

namespace deepcgs::detail {

struct LoopOutcome {
  std::string status;  ///< "ok", or the reason why the loop ended early.
  LoopMetrics metrics;
  double rmse = 0;
  std::vector<double> mean_input_change;
  std::vector<double> max_input_change;
  std::vector<double> user_metrics;  ///< The values of ScenarioTables::metrics.
  /// The wall time that the controller took. The loops of a batch divide its time equally.
  double solve_seconds = 0;
  /// The controller's processor time, in total and for the slowest step.
  double cpu_seconds = 0;
  double worst_step_seconds = 0;
  std::vector<int> slice_steps;
  /// The mean number of columns in the data slices that the loop used. Evaluator fills it in.
  double columns = NAN;
  std::vector<double> trace;  ///< A row for each step; see TraceField.
};

class ClosedLoops {
 public:
  /// Called once all the loops have taken a step, with the seconds since the previous step. That
  /// time includes the plants and the observer itself. The observer may throw to stop the run.
  using Observer = std::function<void(double)>;
  /// Receives a loop's recorded rows as they are produced, with the step of the first row.
  /// TraceField describes a row.
  using TraceSink = std::function<void(int loop, int step, std::span<const double> rows)>;

  ClosedLoops(Backend& backend, const std::shared_ptr<const Program>& program,
              const SolverSettings& settings, Plant plant,
              std::shared_ptr<const ScenarioTables> tables, int capacity);

  /// `measured` is non-zero for each input that is a measured disturbance.
  ClosedLoops(Backend& backend, std::unique_ptr<LoopBatch> controllers, const Dimensions& d,
              const std::vector<int>& measured, Plant plant,
              std::shared_ptr<const ScenarioTables> tables, int capacity);

  /// Estimates the memory of one loop, without the solver's workspace.
  static std::size_t bytes_per_loop(const Program& program);
  /// Returns how many of `count` loops fit in the back end's memory at once.
  static int loops_that_fit(const Backend& backend, const Program& program, int count);

  int capacity() const { return capacity_; }
  BatchSolver* solver() const { return controllers_->solver(); }
  /// Runs up to capacity() loops. If a sink is given, the traces go to it and not to the outcomes.
  std::vector<LoopOutcome> run(std::span<const LoopStart> starts, const Observer& observer = {},
                               const TraceSink& sink = {});
  /// The fraction of the steps so far that had no warm start. An observer may call this.
  double cold_fraction() const;
  /// The metrics of each loop so far. An observer may call this.
  std::vector<LoopMetrics> metrics() const { return metrics_.to_vector(); }

 private:
  void load(std::span<const LoopStart> starts);
  void load_plants(std::span<const LoopStart> starts);
  void load_noise(std::span<const LoopStart> starts);
  /// These two take the steps from `first` to `last` − 1, and return how many loops still run.
  /// run_in_step() keeps all the loops at the same step, and run_ahead() lets each advance at its
  /// own pace on a GPU.
  Offset run_in_step(int first, int last, int count, const Observer& observer);
  Offset run_ahead(int first, int last, int count, const Observer& observer);
  void count_steps(double wall_seconds, double cpu_seconds, int steps);
  void complete_stalled_steps(std::span<const int> steps, std::span<int> stages);
  LoopPorts ports_at(int step) const;
  PlantBatch plant_batch(int count) const;
  /// Returns the offset in audits_ of the flags that mark the loops to audit at this step. The
  /// result is negative if the step has no audits.
  Offset audit_turn(int step) const;
  void advance_plants(int step, int count);
  /// Passes the traces of the steps from `first` to `last` − 1 to the sink. `running` is the number
  /// of loops that still run after those steps. `ends` holds the total number of steps of each loop
  /// that is known to have ended, and kNoEnd for the others.
  void read_traces(std::span<const LoopStart> starts, int first, int last, Offset running,
                   std::span<int> ends, const TraceSink& sink) const;
  void read_metrics(std::vector<LoopOutcome>& outcomes) const;

  Backend* backend_;
  Plant plant_;
  /// The plant's original step function. A run replaces the one in plant_ when the integrator must
  /// follow the sensors and actuators within a sample.
  std::function<void(const PlantBatch&)> plain_step_;
  InstrumentArrays instruments_;
  std::shared_ptr<void> plant_state_;  ///< See PlantBatch::own_state.
  std::optional<DeviceEquations> equations_;
  std::shared_ptr<const ScenarioTables> tables_;
  int capacity_;
  std::unique_ptr<LoopBatch> controllers_;
  std::vector<Buffer<std::byte>> constants_;
  Buffer<double> references_;
  Buffer<Random> randoms_;
  Buffer<NoiseMove> noise_moves_;
  Buffer<double> conditions_;
  Buffer<double> parameters_;
  Buffer<double> x_;
  Buffer<double> y_;
  Buffer<double> inputs_;
  Buffer<double> applied_;
  Buffer<double> measurements_;
  Buffer<StepReport> reports_;
  Buffer<LoopMetrics> metrics_;
  Buffer<InputChanges> input_changes_;
  Buffer<double> watched_;
  Buffer<double> metric_slots_;
  /// Each loop's ending, followed by its step counts for each slice, so that one transfer reads
  /// both.
  Buffer<int> endings_;
  Buffer<int> audits_;  ///< For each turn of the audits, a flag for each loop.
  Buffer<int> trace_slots_;
  Buffer<double> traces_;
  SimulationView view_;
  // The time that the controllers have taken in this run so far.
  double solve_seconds_ = 0;
  double cpu_seconds_ = 0;
  double worst_step_seconds_ = 0;
  // The remaining members serve run_ahead().
  bool running_ahead_ = false;
  std::vector<int> host_audits_;
  Buffer<int> clocks_;  ///< RunAhead's steps, followed by its stages.
  /// Flags for the loops that are not stalled, followed by flags for the loops to audit.
  Buffer<int> masks_;
  Buffer<double> kept_states_;
};

}  // namespace deepcgs::detail
