#pragma once

// The scenario of closed loops, in the form that a back end reads. simulate(), studies and the
// trials of design() all build their scenarios here.

#include "deepcgs/simulate.hpp"
#include "kernels/control/layout.hpp"
#include "kernels/sim/random.hpp"

namespace deepcgs::detail {

/// Flattens the matrix row by row, and repeats its last row until there are `rows`. An empty matrix
/// gives zeros. Throws InputError, with `name`, unless the matrix is finite and has `columns`
/// columns.
std::vector<double> tabulate(const Eigen::MatrixXd& given, int rows, int columns, const char* name);

class MetricProgram;

/// What the loops of a batch share. Each table holds one sample after another.
struct ScenarioTables {
  int steps;
  double sample_time;
  int preview;    ///< The rows of the reference that a controller sees, or 0 for all.
  bool forecast;  ///< Whether the controller knows the future disturbances of measured inputs.
  std::vector<int> tracked;  ///< Non-zero for each output that the metrics cover.
  int signals;
  /// Row k is the target at the end of step k. It extends one horizon past the last step.
  std::vector<double> reference;
  /// The disturbance at each step. With a forecast, it extends one horizon past the last step.
  std::vector<double> disturbance;
  std::vector<double> signal_values;
  bool own_references;  ///< Whether each loop has its own table in place of `reference`.
  bool keep_states;
  std::shared_ptr<const MetricProgram> metrics;  ///< A study's own metrics, or null.

  /// Reads only the members of the scenario that all its loops share, and throws InputError if they
  /// do not fit. The plant and the schedule read the first `signal_count` signals.
  ScenarioTables(const Scenario& scenario, const Dimensions& d, std::vector<int> tracked_outputs,
                 int signal_count);
};

/// The settings and the initial conditions of one loop.
struct LoopStart {
  std::vector<double> tuning;  ///< A flat LoopTuning.
  std::vector<double> parameters;
  std::vector<double> state;
  std::vector<double> input;
  std::vector<double> sensor_noise;
  std::vector<double> process_noise;
  std::vector<double> disturbance_scale;
  std::vector<double> disturbance_offset;
  /// Each list is empty if all its instruments are ideal.
  std::vector<Sensor> sensors;
  std::vector<Actuator> actuators;
  /// The loop's reference, if ScenarioTables::own_references is set. It must outlive the run.
  const Eigen::MatrixXd* reference = nullptr;
  Random random{};
  bool record = false;
  int bank = 0;       ///< The bank that the loop uses, if the program joins several.
  bool idle = false;  ///< An idle loop holds its initial input, and solves nothing.

  /// A loop of the nominal plant, from zero, with no noise and with the disturbance as it is given.
  LoopStart(const Plant& plant, std::vector<double> flat_tuning)
      : tuning(std::move(flat_tuning)),
        parameters(plant.parameters),
        state(plant.state_names.size()),
        input(plant.input_names.size()),
        sensor_noise(plant.output_names.size()),
        process_noise(state),
        disturbance_scale(input.size(), 1),
        disturbance_offset(input) {}
};

}  // namespace deepcgs::detail
