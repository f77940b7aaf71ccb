#pragma once

// Estimates the plant's speed and gain from a predictor, in standard deviations of each channel.

#include "src/identify/standardised_log.hpp"

namespace deepcgs::detail {

/// Returns the response of the tracked outputs to a unit step of each manipulated input. Row k is
/// for sample k + 1, and the columns are ordered by output and then input. The columns of untracked
/// outputs and of measured inputs are zero.
Eigen::MatrixXd step_response(const Predictor& predictor, const StandardisedLog& log, int samples);

/// Returns the number of samples before the inputs' effect becomes noticeable.
int dead_time(const Predictor& predictor, const StandardisedLog& log);

/// Returns the number of samples that the main part of the step response takes. It is a first guess
/// at a horizon.
int response_time(const Predictor& predictor, const StandardisedLog& log);

/// Returns a rise time for each input that matters to the output, whether or not the output is
/// tracked. The rise time is the number of samples until the step response reaches `fraction` of
/// its peak within `samples`, and stays above that up to the peak. An initial inverse response does
/// not count as a rise.
std::vector<int> rise_times(const Predictor& predictor, const StandardisedLog& log, int output,
                            int samples, double fraction);

/// The factor by which a disturbance of the outputs can grow over that many samples.
double growth_over(const Predictor& predictor, int samples);

}  // namespace deepcgs::detail
