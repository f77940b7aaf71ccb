#pragma once

#include "src/identify/predictor.hpp"

namespace deepcgs::detail {

/// The gains of a Kalman filter with a fading memory, as ModelLayout::filter has them, with a
/// column for each output. Its state is the past window and the load of each output whose time is
/// above 0. It takes the other outputs as exact. Throws InputError if it would not be stable.
Eigen::MatrixXd filter_gains(const Predictor& predictor, const Eigen::VectorXd& times,
                             const Eigen::VectorXd& deviations);

}  // namespace deepcgs::detail
