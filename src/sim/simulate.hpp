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
  Columns x;  ///< It has no rows unless the scenario keeps the states.
};

/// Each loop's parts come in order, but several threads may bring those of different loops.
using PartSink = std::function<void(const TrajectoryPart&)>;

/// The matrices of these trajectories are empty.
std::vector<Trajectory> simulate_into(const Plant& plant, const Controller& controller,
                                      const Scenario& scenario, const PartSink& sink);
std::vector<Trajectory> simulate_into(const Plant& plant, const ControlLaw& law,
                                      const Scenario& scenario, const PartSink& sink);

}  // namespace deepcgs::detail
