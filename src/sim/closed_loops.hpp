#pragma once

// Whole closed loops as a batch. Between read-backs of the trajectories, nothing leaves the back
// end.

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
  std::string status;  ///< "ok", or the cause of its early end.
  LoopMetrics metrics;
  double rmse = 0;
  std::vector<double> mean_input_change;
  std::vector<double> max_input_change;
  std::vector<double> user_metrics;  ///< Those of ScenarioTables::metrics.
  /// The controller's time; in a batch, an equal part of it.
  double solve_seconds = 0;
  /// The same as processor time, and that of its dearest step.
  double cpu_seconds = 0;
  double worst_step_seconds = 0;
  std::vector<int> slice_steps;
  /// The mean number of columns in the slices that it used. Evaluator fills it in.
  double columns = NAN;
  std::vector<double> trace;  ///< A row for each step; see TraceField.
};

class ClosedLoops {
 public:
  /// It is told the seconds from each step to the next, once all the loops have taken it. They
  /// include the plants' time and its own. It may throw to stop the run.
  using Observer = std::function<void(double)>;
  /// It is given a loop's recorded rows as they come, and the step of the first; see TraceField.
  using TraceSink = std::function<void(int loop, int step, std::span<const double> rows)>;

  ClosedLoops(Backend& backend, const std::shared_ptr<const Program>& program,
              const SolverSettings& settings, Plant plant,
              std::shared_ptr<const ScenarioTables> tables, int capacity);

  /// `measured` is non-zero for each input that is a measured disturbance.
  ClosedLoops(Backend& backend, std::unique_ptr<LoopBatch> controllers, const Dimensions& d,
              const std::vector<int>& measured, Plant plant,
              std::shared_ptr<const ScenarioTables> tables, int capacity);

  /// An estimate, without the solver's workspace.
  static std::size_t bytes_per_loop(const Program& program);
  /// How many of `count` loops to hold at once.
  static int loops_that_fit(const Backend& backend, const Program& program, int count);

  int capacity() const { return capacity_; }
  BatchSolver* solver() const { return controllers_->solver(); }
  /// For up to capacity() loops. With a sink, the outcomes have no traces.
  std::vector<LoopOutcome> run(std::span<const LoopStart> starts, const Observer& observer = {},
                               const TraceSink& sink = {});
  /// The fraction of the steps so far that were solved from cold. An observer may ask.
  double cold_fraction() const;
  /// So far, by loop. An observer may ask.
  std::vector<LoopMetrics> metrics() const { return metrics_.to_vector(); }

 private:
  void load(std::span<const LoopStart> starts);
  void load_plants(std::span<const LoopStart> starts);
  void load_noise(std::span<const LoopStart> starts);
  /// Each takes the steps from `first` to `last` − 1, and returns how many loops still run.
  Offset run_in_step(int first, int last, int count, const Observer& observer);
  Offset run_ahead(int first, int last, int count, const Observer& observer);
  void count_steps(double wall_seconds, double cpu_seconds, int steps);
  void complete_stalled_steps(std::span<const int> steps, std::span<int> stages);
  LoopPorts ports_at(int step) const;
  PlantBatch plant_batch(int count) const;
  /// Which loops are audited at a step, as an offset into audits_. Negative for none.
  Offset audit_turn(int step) const;
  void advance_plants(int step, int count);
  /// Of those steps, after which `running` loops still run. `ends` holds the steps that each loop
  /// took in all, as far as that is known, and kNoEnd for the others.
  void read_traces(std::span<const LoopStart> starts, int first, int last, Offset running,
                   std::span<int> ends, const TraceSink& sink) const;
  void read_metrics(std::vector<LoopOutcome>& outcomes) const;

  Backend* backend_;
  Plant plant_;
  /// The plant's own, which a run replaces if it follows the courses of its instruments.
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
  Buffer<int> endings_;  ///< The steps on each slice follow them, so that one transfer reads both.
  Buffer<int> audits_;   ///< By turn, then loop.
  Buffer<int> trace_slots_;
  Buffer<double> traces_;
  SimulationView view_;
  // The controllers' part of the run so far.
  double solve_seconds_ = 0;
  double cpu_seconds_ = 0;
  double worst_step_seconds_ = 0;
  // For loops that run ahead.
  bool running_ahead_ = false;
  std::vector<int> host_audits_;
  Buffer<int> clocks_;  ///< RunAhead's steps, then its stages.
  Buffer<int> masks_;   ///< The loops that are not stalled, then those to be audited.
  Buffer<double> kept_states_;
};

}  // namespace deepcgs::detail
