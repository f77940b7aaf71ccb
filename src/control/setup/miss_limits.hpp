#pragma once

#include "src/data/window_set.hpp"
#include "src/identify/predictor.hpp"

namespace deepcgs::detail {

/// What one slice's data say about the errors to expect of a prediction, in the user's units.
struct MissLimits {
  Eigen::VectorXd large_miss;   ///< A larger error of an output counts towards the mismatch flag.
  Eigen::MatrixXd feedthrough;  ///< The response of the outputs to the inputs of their own row.

  MissLimits(const WindowSet& windows, int t_ini, const ChannelScales& scales,
             const std::vector<int>& relative);
};

}  // namespace deepcgs::detail
