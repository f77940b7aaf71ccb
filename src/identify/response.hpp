#pragma once

// What a predictor says of the plant's speed and gain, in standard deviations of each channel.

#include "src/identify/standardised_log.hpp"

namespace deepcgs::detail {

/// The tracked outputs after a unit step of each input that is set. Row k is for sample k + 1, and
/// the columns are by output, then input; those of the other channels are zero.
Eigen::MatrixXd step_response(const Predictor& predictor, const StandardisedLog& log, int samples);

/// The samples before the inputs' effect becomes noticeable.
int dead_time(const Predictor& predictor, const StandardisedLog& log);

/// The samples over which the main response unfolds: a first guess at a horizon.
int response_time(const Predictor& predictor, const StandardisedLog& log);

/// For each input that matters to an output, tracked or not: the samples until its step response
/// has risen for good to that fraction of its peak within `samples`. A start in the wrong direction
/// counts as no rise.
std::vector<int> rise_times(const Predictor& predictor, const StandardisedLog& log, int output,
                            int samples, double fraction);

/// The factor by which a disturbance of the outputs can grow over that many samples.
double growth_over(const Predictor& predictor, int samples);

}  // namespace deepcgs::detail
