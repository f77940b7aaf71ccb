#pragma once

#include "src/control/methods/program.hpp"

namespace deepcgs::detail {

/// One closed loop whose measurements come from the host.
struct LiveLoop {
  std::unique_ptr<LoopBatch> batch;
  /// The past inputs, the past outputs, the reference and the signals, for one transfer.
  Buffer<double> readings;
  Buffer<double> input;
  Buffer<StepReport> report;
};

struct ControllerState {
  ControllerOptions options;
  Schedule schedule;
  std::shared_ptr<const Bank> bank;
  std::vector<Tuning> tunings;
  std::vector<double> flat_tuning;
  std::vector<std::string> warnings;
  std::unique_ptr<Backend> backend;
  std::shared_ptr<const Program> program;
  std::unique_ptr<Planner> planner;
  std::unique_ptr<LiveLoop> loop;
  std::vector<double> u_window;  ///< Empty until a loop has begun.
  std::vector<double> y_window;
  std::vector<double> readings;

  static ControllerState& of(const Controller& controller) { return *controller.state_; }
  std::shared_ptr<const Program> program_for(const Needs& needs) const;
  /// Null unless the back end is `auto`, and a GPU would beat `backend` at that work.
  std::unique_ptr<Backend> gpu_for(const Workload& workload) const;
  /// Makes the tunings current, with a new program if they need other rows.
  void adopt(std::vector<Tuning> new_tunings);
  std::unique_ptr<LiveLoop> make_loop() const;
};

}  // namespace deepcgs::detail
