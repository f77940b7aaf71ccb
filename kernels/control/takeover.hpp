#pragma once

// The work that a loop does once, when it takes over a plant. It runs on one thread.

#include "kernels/control/loop.hpp"

namespace deepcgs::detail {

/// The number of samples that the first estimate of the load counts for in its running mean.
inline constexpr double kFirstLoadSamples = 3;

/// The mean of one channel over the past window, which begins at `first`.
DEEPCGS_HD inline double window_mean(const double* first, int rows, Offset width) {
  double sum = 0;
  for (int row = 0; row < rows; ++row) sum += first[row * width];
  return sum / rows;
}

/// Replaces a channel's window by its least-squares line. A noise filter would otherwise take long
/// to forget the false rate of change that two noisy readings suggest.
DEEPCGS_HD inline void straighten(double* first, int rows, Offset width) {
  const double mean = window_mean(first, rows, width);
  const double middle = (rows - 1) / 2.0;
  double moment = 0;
  double squares = 0;
  for (int row = 0; row < rows; ++row) {
    moment += (row - middle) * (first[row * width] - mean);
    squares += (row - middle) * (row - middle);
  }
  for (int row = 0; rows > 1 && row < rows; ++row)
    first[row * width] = mean + moment / squares * (row - middle);
}

/// Initialises the load to the value that explains the windows, and the preferred inputs to the
/// plant's present inputs.
DEEPCGS_HD inline void start_without_bump(const Loop& loop, const LocalModel& local, int region) {
  const Dimensions& d = loop.d;
  const LoopState& state = loop.state;
  StepInputs given = loop.inputs(region);
  given.reference_range = nullptr;
  for (int c = 0; c < d.outputs; ++c) {
    // If a single reading has filled the window, and it is within its noise of the set point, the
    // plant more likely rested at the set point than at that reading.
    const double wanted = given.target(d, 0, c);
    if (loop.model.tracked[c] == 0 || state.y[c] != loop.newest_y()[c] ||
        !(fabs(state.y[c] - wanted) < local.large_miss(c) / 2))
      continue;
    for (int row = 0; row + 1 < d.history(); ++row) state.y[row * d.outputs + c] = wanted;
  }
  for (int c = 0; c < d.outputs; ++c) {
    // The load that holds the windows' means at rest is less noisy than one sample's error, but it
    // is wrong for a plant that moves.
    double resting = -local.constant(c);
    for (int k = 0; k < d.inputs + d.outputs; ++k) {
      const double mean = k < d.inputs
                              ? window_mean(given.u_ini + k, d.t_ini, d.inputs)
                              : window_mean(given.y_ini + k - d.inputs, d.t_ini, d.outputs);
      resting -= local.excess(c, k) * local.standard(mean, k);
    }
    const double latest = local.error(ThreadTeam{}, state.u, c);
    const bool rests =
        fabs(latest - resting) * local.deviation(d.inputs + c) <= local.large_miss(c);
    state.sensors[c].load = state.load[c] = rests ? resting : latest;
  }
  state.scalars.load_samples = kFirstLoadSamples;
  for (int c = 0; c < d.inputs; ++c)
    state.preferred[c] = loop.last_input(c) - given.limits[TuningLayout(d).u_setpoint + c];
}

/// Takes over the plant, but does nothing until the windows hold only finite values.
DEEPCGS_HD_CALLED inline void take_over(const Loop& loop) {
  const Dimensions& d = loop.d;
  // The window of the outputs follows that of the inputs.
  for (int k = 0; k < d.history() * (d.inputs + d.outputs); ++k) {
    if (!is_finite(loop.state.u[k])) return;
  }
  loop.state.scalars.taken_over = true;
  const int region = loop.state.scalars.regions.target;
  const LocalModel local = loop.local(region);
  for (int c = 0; c < d.outputs; ++c) {
    if (local.filter_gain(c) != 0) straighten(loop.state.y + c, d.history(), d.outputs);
  }
  if (loop.model.bumpless) start_without_bump(loop, local, region);
}

}  // namespace deepcgs::detail
