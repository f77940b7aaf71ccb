#pragma once

// The first stage of a step takes in the newest sample.

#include "kernels/control/estimator.hpp"

namespace deepcgs::detail {

/// A prediction error counts as large above LocalModel::large_miss(), and as gross above this many
/// times that.
inline constexpr double kGrossMiss = 5;
/// The rate of large errors is a running mean, which sets and clears the mismatch flag. Nine gross
/// errors in a row set the flag, as do 37 large ones. The load's estimate follows a step of
/// moderate size in fewer samples than that.
inline constexpr double kQuickMissGain = 0.1;
inline constexpr double kSlowMissGain = 0.025;
inline constexpr double kRaisingMissRate = 0.6;
inline constexpr double kLoweringMissRate = 0.3;

/// Compares what the last step predicted with what was then measured.
DEEPCGS_HD inline void write_errors(const Loop& loop, const LocalModel& local, const double* y) {
  const LoopState& state = loop.state;
  for (int c = 0; c < loop.d.outputs; ++c) {
    // The prediction is corrected for any input that was not applied as planned.
    for (int k = 0; k < loop.d.inputs; ++k)
      state.expected[c] += local.feedthrough(c, k) * (loop.newest_u()[k] - state.plan[k]);
    state.error[c] = state.scalars.expecting ? y[c] - state.expected[c] : NAN;
  }
}

DEEPCGS_HD inline void update_mismatch(const Loop& loop, const LocalModel& local) {
  LoopState::Scalars& own = loop.state.scalars;
  double worst = -1;
  for (int c = 0; c < loop.d.outputs; ++c) {
    double allowed = local.large_miss(c);
    if (loop.model.estimates()) {
      // Only new readings are judged. A slow sensor's error has had longer to grow, so more is
      // allowed.
      const SensorState& sensor = loop.state.sensors[c];
      if (sensor.bridged > 0 || sensor.repeats > 0) continue;
      allowed *= sensor.age;
    }
    if (!is_finite(loop.state.error[c])) return;
    worst = larger(worst, fabs(loop.state.error[c]) / allowed);
  }
  if (worst < 0) return;
  const bool quick = worst > kGrossMiss || (worst <= 1 && own.mismatch);
  own.miss_rate += (quick ? kQuickMissGain : kSlowMissGain) * ((worst > 1 ? 1 : 0) - own.miss_rate);
  own.mismatch = own.miss_rate > (own.mismatch ? kLoweringMissRate : kRaisingMissRate);
}

/// Makes `row` the last row of a window. If `shifts` is set the other rows move up, and otherwise
/// they become copies of it.
template <class Team>
DEEPCGS_HD void push_row(const Team& team, double* window, int rows, int width, const double* row,
                         bool shifts) {
  const int kept = (rows - 1) * width;
  if constexpr (kOnHost<Team>) {
    if (shifts) std::memmove(window, window + width, kept * sizeof(double));
  }
  for (const int c : team.indices(width)) {
    for (int k = shifts && kOnHost<Team> ? kept : c; k < kept; k += width)
      window[k] = shifts ? window[k + width] : row[c];
    window[kept + c] = row[c];
  }
}

/// Judges the sample that has just entered the windows.
DEEPCGS_HD_CALLED inline void judge_sample(const Loop& loop, const double* y) {
  const int served = static_cast<int>(loop.state.served[loop.d.history() - 2]);
  const LocalModel local(loop.model, loop.matrix(larger(served, 0)));
  const Estimator estimator(loop, local);
  if (loop.state.scalars.spoilt > 0) --loop.state.scalars.spoilt;
  if (loop.model.estimator) estimator.screen_inputs();
  write_errors(loop, local, y);
  if (loop.model.estimates()) estimator.screen_outputs(y);
  if (loop.state.scalars.expecting) update_mismatch(loop, local);
  // A frozen sensor counts as a mismatch, since the plans for its output rely on the model alone.
  for (int c = 0; loop.model.estimator && c < loop.d.outputs; ++c) {
    if (loop.state.frozen[c] != 0) loop.state.scalars.mismatch = true;
  }
  loop.state.scalars.expecting = false;
}

/// Shifts the sample into the windows, updates the mismatch flag, and synchronises. The first
/// sample fills the whole windows, as if the plant had been at rest.
template <class Team>
DEEPCGS_HD void estimate(const Team& team, const Loop& loop, const double* u, const double* y) {
  const Dimensions& d = loop.d;
  const LoopState& state = loop.state;
  const bool shifts = state.scalars.has_window;
  const double unserved = -1;
  push_row(team, state.served, d.history(), 1, &unserved, shifts);
  push_row(team, state.u, d.history(), d.inputs, u, shifts);
  push_row(team, state.y, d.history(), d.outputs, y, shifts);
  team.sync();
  if (team.leads()) {
    judge_sample(loop, y);
    state.scalars.has_window = true;
  }
  team.sync();
}

}  // namespace deepcgs::detail
