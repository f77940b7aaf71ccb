#pragma once

#include "src/control/methods/program.hpp"

namespace deepcgs::detail {

/// The closed loop of Controller::step(), whose measurements come from the host.
class LiveLoop {
 public:
  /// The back end must outlive the loop.
  LiveLoop(Backend& backend, const Program& program, const SolverSettings& settings,
           std::span<const double> tuning);

  ControllerLoops& batch() const { return *batch_; }
  /// Begins a new loop.
  void restart();
  /// Adds a sample to the past windows without taking a step. The sample holds the inputs and then
  /// the outputs.
  void add_sample(std::span<const double> sample) { take(sample, -1); }
  /// Takes a step. `readings` holds a sample as for add_sample(), the external signals, a horizon
  /// of the reference, and a horizon of the forecast if there is one. `column_weights` is empty, or
  /// has a weight for every column.
  Step step(std::span<const double> readings, std::span<const double> column_weights = {});

  /// Returns everything that the loop remembers, except its warm starts.
  SavedLoop save() const;
  /// Restores a saved loop. A missing part keeps its initial value. Throws InputError if a part
  /// does not fit.
  void restore(const SavedLoop& saved);

 private:
  void take(std::span<const double> readings, int step, const double* column_weights = nullptr);
  void add_diagnostics(const LoopState& state, Step& step) const;

  Backend* backend_;
  Dimensions d_;
  Eigen::VectorXd deviations_;  ///< The standard deviation of each output in the data.
  std::unique_ptr<ControllerLoops> batch_;
  Buffer<double> readings_;
  Buffer<double> column_weights_;
  Buffer<StepReport> report_;
  std::vector<double> state_;  ///< A copy of the LoopState in host memory.
  /// The last successful prediction, from the present sample on. It may be empty.
  Eigen::MatrixXd prediction_;
};

}  // namespace deepcgs::detail
