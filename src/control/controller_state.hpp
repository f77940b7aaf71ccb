#pragma once

#include "src/control/methods/program.hpp"
#include "src/control/mismatch.hpp"

namespace deepcgs::detail {

/// One closed loop whose measurements come from the host.
struct LiveLoop {
  std::unique_ptr<LoopBatch> batch;
  /// The signals, the reference, any forecast and the past inputs and outputs, for one transfer.
  Buffer<double> readings;
  Buffer<double> input;
  Buffer<StepReport> report;
};

struct ControllerState {
  std::vector<Record> records;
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
  Eigen::MatrixXd prediction;  ///< The last step's, or empty.
  MismatchWatch watch;

  static ControllerState& of(const Controller& controller) { return *controller.state_; }
  std::shared_ptr<const Program> program_for(const Needs& needs) const;
  /// Lends a planner of that program, on the back end that suits so many instances. For
  /// `automatic`, `probe` does the work of the first few.
  void with_planner(const Program& wanted, std::size_t instances,
                    const std::function<ProbeResult(Planner&, int)>& probe,
                    const std::function<void(Planner&)>& work) const;
  /// Makes the tunings current, with a new program if they need other rows.
  void adopt(std::vector<Tuning> new_tunings);
  std::unique_ptr<LiveLoop> make_loop() const;
  /// Adds the plan, the prediction and the two flags to a step that has just been taken.
  void look_ahead(const Eigen::VectorXd& u, const Eigen::VectorXd& y, Step& step);

  /// All that its closed loop remembers, but for warm starts.
  std::vector<std::vector<double>> loop_state() const;
  /// Throws InputError if it does not fit.
  void restore_loop(const std::vector<std::vector<double>>& parts);
};

}  // namespace deepcgs::detail
