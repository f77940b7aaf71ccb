#pragma once

// simulate(), for a caller that keeps the rows of the trajectories in arrays of its own.

#include "deepcgs/simulate.hpp"

namespace deepcgs::detail {

/// Consecutive steps of one loop, with a column for each step.
struct TrajectoryPart {
  using Columns = Eigen::Map<const Eigen::MatrixXd, 0, Eigen::OuterStride<>>;
  int loop;
  int first_step;
  Columns u;
  Columns y;
  Columns region;
  Columns x;  ///< Has no rows unless the scenario keeps the states.
};

/// The parts of one loop arrive in order, but several threads may deliver parts of different loops
/// at the same time.
using PartSink = std::function<void(const TrajectoryPart&)>;

/// These two pass the rows to the sink, and return trajectories whose matrices are empty.
std::vector<Trajectory> simulate_into(const Plant& plant, const Controller& controller,
                                      const Scenario& scenario, const PartSink& sink);
std::vector<Trajectory> simulate_into(const Plant& plant, const ControlLaw& law,
                                      const Scenario& scenario, const PartSink& sink);

}  // namespace deepcgs::detail
