#pragma once

#include <cstdint>

#include "deepcgs/controller.hpp"
#include "deepcgs/plant.hpp"

namespace deepcgs {

/// A batch of closed loops. Each first holds its initial input for t_ini samples, to fill the
/// windows.
struct Scenario {
  int steps = 0;
  double sample_time = 1;
  /// A row for each loop. The input may be one row for them all, or empty for zero.
  Eigen::MatrixXd initial_state{};
  Eigen::MatrixXd initial_input{};
  /// Row k is the target at the end of step k. Here and below, the last row is held.
  Eigen::MatrixXd reference{};
  Eigen::MatrixXd disturbance{};  ///< Added to the inputs. May be empty.
  Eigen::MatrixXd signals{};      ///< External ones. May be empty.
  /// Standard deviations, of each measured output and of a kick to each state at every step.
  Values sensor_noise = 0.0;
  Values process_noise = 0.0;
  std::uint64_t seed = 0;
};

struct Trajectory {
  /// "ok"; "diverged"; or the status of the solves, if they failed for longer than a horizon.
  std::string status;
  Eigen::MatrixXd u;  ///< Row k is commanded at the start of step k,
  Eigen::MatrixXd y;  ///< and is the true output at its end.
  Eigen::VectorXi region;
  double rmse = 0;  ///< Over the outputs that Q weighs.
  double input_energy = 0;
  int unsolved_steps = 0;
};

/// Runs on the controller's back end, and leaves the controller's own loop as it is.
std::vector<Trajectory> simulate(const Plant& plant, const Controller& controller,
                                 const Scenario& scenario);

/// Records a plant in open loop, with each input uniform between u_min and u_max.
struct Excite {
  int samples = 0;
  double sample_time = 1;
  Values initial_state = 0.0;
  Values u_min = -1.0;
  Values u_max = 1.0;
  Values signals = 0.0;
  int hold = 1;  ///< Samples for which each random input lasts.
  std::uint64_t seed = 0;
};

/// Row k pairs u(k) with y(k + 1), as simulate() does.
Record record(const Plant& plant, const Excite& experiment);

}  // namespace deepcgs
