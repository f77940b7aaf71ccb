#pragma once

#include "src/control/live_loop.hpp"

namespace deepcgs::detail {

struct ControllerState {
  std::vector<Record> records;
  ControllerOptions options;
  Schedule schedule;
  Labels labels;
  std::shared_ptr<const Bank> bank;
  std::vector<Tuning> tunings;
  std::vector<double> flat_tuning;
  std::vector<std::string> warnings;
  std::unique_ptr<Backend> backend;
  std::shared_ptr<const Program> program;
  /// The program that was made most recently. It is cached because queries that need different rows
  /// from the controller's usually come one after another.
  mutable std::shared_ptr<const Program> spare_program;
  std::unique_ptr<Planner> planner;
  std::unique_ptr<LiveLoop> loop;  ///< The loop is created when it is first needed.
  std::vector<double> readings;
  bool steps_weigh_columns = false;  ///< Whether any step has been given column weights.

  static ControllerState& of(const Controller& controller) { return *controller.state_; }
  LoopTuning loop_tuning() const { return {flat_tuning.data(), program->dimensions()}; }
  /// Checks a query, and adds the rows that it needs to `required`. `where` names the query in
  /// messages.
  PosedQuery pose(const Query& query, const std::string& where, RequiredRows& required) const;
  /// Throws InputError unless the plan is from this controller's solve.
  const Optimum& optimum_of(const Plan& plan, std::size_t index) const;
  std::shared_ptr<const Program> program_for(const RequiredRows& required) const;
  /// Calls `work` with a planner for the program, on the back end that suits that many instances.
  /// For `automatic`, `probe` is called to run the first few instances on each processor.
  void with_planner(const Program& wanted, std::size_t instances,
                    const std::function<ProbeResult(Planner&, int)>& probe,
                    const std::function<void(Planner&)>& work) const;
  /// Makes the tunings current, with a new program if they need other rows.
  void adopt(std::vector<Tuning> new_tunings);
  LiveLoop& live_loop();
  /// Whether the reference leaves the range of the data within the horizon, in an output that the
  /// region weighs.
  bool extrapolates(const double* reference, int region) const;
};

}  // namespace deepcgs::detail
