#pragma once

#include "src/identify/predictor.hpp"

namespace deepcgs::detail {

/// Returns the gains of a fading-memory Kalman filter, in the layout of ModelLayout::filter, with a
/// column for each output. The filter's state is the past window and the load of each output whose
/// entry in `times` is above 0. The other outputs are taken as exact. Throws InputError if the
/// filter would be unstable.
Eigen::MatrixXd filter_gains(const Predictor& predictor, const Eigen::VectorXd& times,
                             const Eigen::VectorXd& deviations);

}  // namespace deepcgs::detail
