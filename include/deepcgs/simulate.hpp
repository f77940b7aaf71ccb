#pragma once

// Closed loops and open-loop experiments on a simulated Plant, with no study file.

#include <cstdint>

#include "deepcgs/controller.hpp"
#include "deepcgs/instruments.hpp"
#include "deepcgs/law.hpp"
#include "deepcgs/plant.hpp"

namespace deepcgs {

/// The conditions for a batch of closed loops, which may differ in their start, parameters and
/// noise. Before step 0, each loop holds its initial input for t_ini samples to fill the past
/// window.
struct Scenario {
  /// The number of steps, from 1 to 1e8.
  int steps = 0;
  /// The time by which the plant advances in each step, in seconds. It should equal the sample time
  /// of the controller's data.
  double sample_time = 1;
  /// The initial states, with a row for each loop. The number of rows sets the number of loops.
  Eigen::MatrixXd initial_state{};
  /// The initial inputs, with a row for each loop or one row that all loops share. If this is
  /// empty, a loop starts with the input nearest to zero within the bounds of its first region.
  Eigen::MatrixXd initial_input{};
  /// The reference, in which row k is the target of every output at the end of step k. The last row
  /// is held, so a single row gives a constant. The same holds for `disturbance` and `signals`.
  Eigen::MatrixXd reference{};
  /// The disturbance that is added to the commanded inputs, with a row for each step. The
  /// controller does not know it, except for measured inputs. It may be empty.
  Eigen::MatrixXd disturbance{};
  /// The external signals, with a row for each step. They are needed if the plant or the schedule
  /// reads any.
  Eigen::MatrixXd signals{};
  /// The standard deviation of the Gaussian noise on each measured output.
  Values sensor_noise = 0.0;
  /// The standard deviation of the Gaussian noise that is added to each state at every step.
  Values process_noise = 0.0;
  /// The seed of the noise. A loop's noise depends only on the seed and the loop's number, and not
  /// on the back end or the batch.
  std::uint64_t seed = 0;
  /// The number of coming rows of the reference that the controller sees. It assumes that the last
  /// of them is held. With 1 the set point changes without notice, and with 0 the controller sees
  /// the whole horizon.
  int preview = 0;
  /// Whether the controller sees the coming values of its measured inputs. The values of a measured
  /// input are its column of `disturbance`.
  bool forecast = false;
  /// An optional function that receives the fraction of the work that is done, after each step. If
  /// it throws, the simulation stops.
  std::function<void(double)> on_progress{};
  /// An optional function that receives warnings about the scenario. Without it, they go to
  /// standard error.
  std::function<void(const std::string&)> on_warning{};
  /// The values of all the plant's parameters, with a row for each loop or one row that all loops
  /// share. If this is empty, the plant's nominal values are used.
  Eigen::MatrixXd parameters{};
  /// A separate reference for each loop, which replaces `reference`.
  std::vector<Eigen::MatrixXd> references{};
  /// Whether to fill Trajectory::x.
  bool keep_states = false;
  /// The number of the first loop, which selects its noise. The other loops are numbered
  /// consecutively. To replay loop k alone, give its rows and set this to k.
  std::uint32_t first_loop = 0;
  /// The sensors, as one list for each loop or one list that all loops share. A list has a Sensor
  /// for each output. If there are no lists, the sensors are ideal.
  std::vector<std::vector<Sensor>> sensors{};
  /// The actuators, arranged like `sensors`, with an Actuator for each input.
  std::vector<std::vector<Actuator>> actuators{};
};

/// The result of one closed loop. A loop that ends early has only the rows up to its end.
struct Trajectory {
  /// How the loop ended, which is "ok" if it ran to its last step. It is "diverged" if an output
  /// exceeded both 1e12 and a million times the largest output in the controller's data. If the
  /// solves failed for longer than a horizon, it is their status. A plant of equations may also end
  /// a loop, with one of the causes that docs/equations.md lists.
  std::string status;
  /// The inputs. Row k is commanded at the start of step k, and excludes the disturbance.
  Eigen::MatrixXd u;
  /// The true outputs. Row k is the output at the end of step k, without the sensor noise.
  Eigen::MatrixXd y;
  /// The region in force at each step. During a switch, this is the region that the loop is
  /// entering.
  Eigen::VectorXi region;
  /// The root mean square of y − reference, over the outputs that Q weighs.
  double rmse = 0;
  /// The energy of the inputs, Σ ‖u‖² · sample_time.
  double input_energy = 0;
  /// The number of steps that fell back on an earlier plan.
  int unsolved_steps = 0;
  /// The number of steps that were not left to Path::splitting. With Accuracy::exact, every step
  /// counts.
  int exact_steps = 0;
  /// The largest error that the audit of Accuracy::fast found, or empty if no step was audited. The
  /// audit also solves a small seeded sample of the steps exactly. The error is the difference
  /// between the applied and the exact input, as a fraction of the input's range. That range lies
  /// between the input's bounds or, without bounds, is its range in the data.
  std::optional<double> audit_error{};
  /// The number of steps at which Step::mismatch was set, because the predictions kept missing.
  int mismatch_steps = 0;
  /// The states, if Scenario::keep_states is set. Row k is the plant's state at the end of step k.
  Eigen::MatrixXd x{};
};

/// Runs the closed loops of a scenario on the controller's back end and threads, and returns them
/// in order. The loops use the controller's present tuning, and do not disturb its own closed loop.
/// A loop that fails does not stop the others. Throws InputError if the plant, the controller and
/// the scenario are inconsistent.
std::vector<Trajectory> simulate(const Plant& plant, const Controller& controller,
                                 const Scenario& scenario);

/// A controller of your own, such as a PID, for a whole batch of loops.
struct ControlLaw {
  /// The function that returns the next inputs. It takes the inputs that were applied last and the
  /// outputs measured since, each with a row for each loop, and the targets for the end of this
  /// step.
  std::function<Eigen::MatrixXd(const Eigen::MatrixXd& u, const Eigen::MatrixXd& y,
                                const Eigen::VectorXd& reference)>
      step;
  /// The outputs that count towards Trajectory::rmse. An empty list means all the outputs.
  std::vector<int> tracked{};
  /// The number of samples for which the initial input is held before step 0. Set it to a
  /// Controller's t_ini to start from the same state as that controller.
  int warm_up = 1;
};

/// Converts a ControlLaw to the form that StudyOptions::laws takes. Each batch gets a copy of the
/// law's function, so the function must capture any state by value.
LawMaker copies_of(const ControlLaw& law);

/// Runs the closed loops of a scenario on the CPU, with a law in place of a Controller. The law
/// meets the same noise as a Controller would.
std::vector<Trajectory> simulate(const Plant& plant, const ControlLaw& law,
                                 const Scenario& scenario);

/// An open-loop experiment, with each input drawn uniformly between its bounds.
struct Excite {
  /// The number of samples to record. check_data() says whether they are enough.
  int samples = 0;
  /// The time between two samples, in seconds.
  double sample_time = 1;
  /// The state in which the plant starts.
  Values initial_state = 0.0;
  /// The lower bound of each input, which must be finite.
  Values u_min = -1.0;
  /// The upper bound of each input, which must be finite.
  Values u_max = 1.0;
  /// The external signals that the plant reads, held constant.
  Values signals = 0.0;
  /// The number of samples for which each random input is held. A slow plant responds more to a
  /// longer hold.
  int hold = 1;
  /// The seed of the random inputs and the noise.
  std::uint64_t seed = 0;
  /// The standard deviation of the Gaussian noise on each recorded output.
  Values sensor_noise = 0.0;
};

/// Runs an open-loop experiment on the CPU, and returns its data. Row k pairs u(k) with y(k + 1),
/// as in simulate(). Throws InputError if the plant diverges.
Record record(const Plant& plant, const Excite& experiment);

}  // namespace deepcgs
