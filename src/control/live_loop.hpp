#pragma once

#include "src/control/methods/program.hpp"

namespace deepcgs::detail {

/// The closed loop of Controller::step(), whose measurements come from the host.
class LiveLoop {
 public:
  /// The back end must outlive it.
  LiveLoop(Backend& backend, const Program& program, const SolverSettings& settings,
           std::span<const double> tuning);

  ControllerLoops& batch() const { return *batch_; }
  /// Begins a new loop.
  void restart();
  /// Adds a sample to the windows, and takes no step. It holds the inputs and then the outputs.
  void add_sample(std::span<const double> sample) { take(sample, -1); }
  /// `readings` holds such a sample, the external signals, a horizon of the reference, and a
  /// horizon of the forecast if there is one. The weights are for all the columns, or empty.
  Step step(std::span<const double> readings, std::span<const double> column_weights = {});

  /// Everything that the loop remembers, but for warm starts.
  SavedLoop save() const;
  /// A part that is missing keeps its initial value. Throws InputError if one does not fit.
  void restore(const SavedLoop& saved);

 private:
  void take(std::span<const double> readings, int step, const double* column_weights = nullptr);
  void add_diagnostics(const LoopState& state, Step& step) const;

  Backend* backend_;
  Dimensions d_;
  Eigen::VectorXd deviations_;  ///< By output.
  std::unique_ptr<ControllerLoops> batch_;
  Buffer<double> readings_;
  Buffer<double> column_weights_;
  Buffer<StepReport> report_;
  std::vector<double> state_;   ///< A copy of the LoopState in host memory.
  Eigen::MatrixXd prediction_;  ///< The last good one, from the present sample on. It may be empty.
};

}  // namespace deepcgs::detail
