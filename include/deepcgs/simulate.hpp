#pragma once

// Closed loops and open-loop experiments on a simulated Plant, with no study file.

#include <cstdint>

#include "deepcgs/controller.hpp"
#include "deepcgs/instruments.hpp"
#include "deepcgs/law.hpp"
#include "deepcgs/plant.hpp"

namespace deepcgs {

/// A batch of closed loops that differ in their start and their noise. Each first holds its initial
/// input for t_ini samples, to fill the windows, and step 0 follows that.
struct Scenario {
  /// From 1 to 1e8.
  int steps = 0;
  /// The seconds that the plant advances in each step. It should be that of the controller's data.
  double sample_time = 1;
  /// A row for each loop, which sets their number.
  Eigen::MatrixXd initial_state{};
  /// A row for each loop, or one row for them all. Empty for what is nearest to zero within the
  /// bounds of the region in which the loop starts.
  Eigen::MatrixXd initial_input{};
  /// Row k is the target of every output at the end of step k, and the controller sees a horizon
  /// of it ahead. Here and in the next two, the last row is held, so one row is a constant.
  Eigen::MatrixXd reference{};
  /// Added to the commanded inputs, unknown to the controller. May be empty.
  Eigen::MatrixXd disturbance{};
  /// External signals. They are needed if the plant or the schedule reads any.
  Eigen::MatrixXd signals{};
  /// Standard deviations of normal noise: on each measured output, and of a kick to each state at
  /// every step.
  Values sensor_noise = 0.0;
  Values process_noise = 0.0;
  /// A loop's noise depends only on this and on its number, and not on the back end or the batch.
  std::uint64_t seed = 0;
  /// The rows of the reference that the controller sees, the last of which it takes to hold. 1 is a
  /// set point that changes without notice, and 0 the whole horizon.
  int preview = 0;
  /// A measured input is its column of `disturbance`. With this, the controller sees it coming.
  bool forecast = false;
  /// Optional: told the share that is done, after each step. If it throws, the simulation stops.
  std::function<void(double)> on_progress{};
  /// Optional: told of a doubt about the scenario, which otherwise goes to the standard error.
  std::function<void(const std::string&)> on_warning{};
  /// A row of all the plant's parameters for each loop, or one row for them all. Empty for the
  /// plant's own.
  Eigen::MatrixXd parameters{};
  /// In place of `reference`: one for each loop.
  std::vector<Eigen::MatrixXd> references{};
  /// Whether to fill Trajectory::x.
  bool keep_states = false;
  /// The first row meets the noise of the loop with this number, and the others follow. To replay
  /// loop k alone, give its rows and k.
  std::uint32_t first_loop = 0;
  /// A list by output, and one by input, for each loop or for them all. Empty for ideal ones.
  std::vector<std::vector<Sensor>> sensors{};
  std::vector<std::vector<Actuator>> actuators{};
};

/// One closed loop. One that ends early has only the rows up to its end.
struct Trajectory {
  /// "ok"; "diverged", for an output beyond 1e12 and a million times the largest in the
  /// controller's data; the status of the solves, if they failed for longer than a horizon; or the
  /// cause for which a plant of equations could not go on, as docs/equations.md lists them.
  std::string status;
  /// Row k is commanded at the start of step k, without the disturbance.
  Eigen::MatrixXd u;
  /// Row k is the true output at the end of step k, without the sensor noise.
  Eigen::MatrixXd y;
  /// The region in force, or being switched to, at each step.
  Eigen::VectorXi region;
  /// Of y − reference, over the outputs that Q weighs.
  double rmse = 0;
  /// Σ ‖u‖² · sample_time.
  double input_energy = 0;
  /// The steps that fell back on an earlier plan.
  int unsolved_steps = 0;
  /// The steps that were not left to Path::splitting. With Accuracy::exact that is all of them.
  int exact_steps = 0;
  /// With Accuracy::fast, a small seeded sample of steps is also solved exactly. This is the
  /// largest difference of an applied input from the exact one among them, as a fraction of its
  /// range: between its bounds, or else in the data. Empty if no step was audited.
  std::optional<double> audit_error{};
  /// The steps at which Step::mismatch was set, because the predictions kept missing.
  int mismatch_steps = 0;
  /// With Scenario::keep_states, row k is the plant's state at the end of step k.
  Eigen::MatrixXd x{};
};

/// Runs the loops on the controller's back end and threads, and returns them in order. It uses the
/// controller's present tuning, and leaves its own loop as it is. A loop that fails does not stop
/// the others. Throws InputError if the plant, the controller and the scenario do not fit.
std::vector<Trajectory> simulate(const Plant& plant, const Controller& controller,
                                 const Scenario& scenario);

/// A controller of your own, such as a PID, for a whole batch of loops.
struct ControlLaw {
  /// Takes the inputs last applied and the outputs measured since, with a row for each loop, and
  /// the targets for the end of this step. Returns the next inputs.
  std::function<Eigen::MatrixXd(const Eigen::MatrixXd& u, const Eigen::MatrixXd& y,
                                const Eigen::VectorXd& reference)>
      step;
  /// The outputs that Trajectory::rmse is over. Empty for all.
  std::vector<int> tracked{};
  /// The samples for which the initial input is held first. Make it a Controller's t_ini, to start
  /// where that does.
  int warm_up = 1;
};

/// The law as StudyOptions::laws takes it. Each batch gets a copy of its function, so any state
/// must be captured by value.
LawMaker copies_of(const ControlLaw& law);

/// simulate() on the CPU, with a law in place of a Controller. It meets the same noise.
std::vector<Trajectory> simulate(const Plant& plant, const ControlLaw& law,
                                 const Scenario& scenario);

/// An open-loop experiment, with each input drawn uniformly between its bounds.
struct Excite {
  /// The rows to record. check_data() says whether they are enough.
  int samples = 0;
  /// The seconds between them.
  double sample_time = 1;
  Values initial_state = 0.0;
  /// By input, and finite.
  Values u_min = -1.0;
  Values u_max = 1.0;
  /// The external signals that the plant reads, held constant.
  Values signals = 0.0;
  /// The samples for which each random input lasts. A slow plant responds more to a longer hold.
  int hold = 1;
  std::uint64_t seed = 0;
  /// Standard deviations of normal noise on the recorded outputs.
  Values sensor_noise = 0.0;
};

/// Records the plant on the CPU. Row k pairs u(k) with y(k + 1), as simulate() does.
/// Throws InputError if the plant diverges.
Record record(const Plant& plant, const Excite& experiment);

}  // namespace deepcgs
