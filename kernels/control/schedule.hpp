#pragma once

// The second stage of a step chooses the regions, the trend and the weights in force.

#include "kernels/control/loop.hpp"

namespace deepcgs::detail {

/// The mean slope of the trend output over a window.
DEEPCGS_HD inline double trend_slope(const ControllerModel& model, const double* y_ini,
                                     double sample_time) {
  const int last = model.d.t_ini - 1;
  const double* output = y_ini + model.trend_output;
  return (output[Offset{last} * model.d.outputs] - output[0]) / (last * sample_time);
}

DEEPCGS_HD inline double scheduling_signal(const ControllerModel& model, const double* u_ini,
                                           const double* y_ini, const double* external, int k) {
  const int source = model.signal_sources[k];
  if (source < 0) return u_ini[(model.d.t_ini - 1) * model.d.inputs - 1 - source];
  const int outputs = model.d.outputs;
  return source < outputs ? y_ini[(model.d.t_ini - 1) * outputs + source]
                          : external[source - outputs];
}

/// Advances the switch and the trend by one sample, or chooses the first region of a loop that has
/// not yet started.
DEEPCGS_HD inline void choose_slices(const Loop& loop, const double* external) {
  const ControllerModel& model = loop.model;
  const Dimensions& d = loop.d;
  const LoopTuning& tuning = loop.tuning;
  const LoopState& state = loop.state;
  LoopState::Scalars& own = state.scalars;
  if (!own.started) own.trend = kHold;
  for (int k = 0; k < d.signals; ++k) {
    // A signal that is lost keeps its last value.
    const double value = scheduling_signal(model, loop.u_ini(), loop.y_ini(), external, k);
    if (is_finite(value)) state.rho[k] = value;
    // At the start a lost signal has no last value, so no region can be chosen yet.
    if (!is_finite(value) && !own.started && d.regions > 1) return;
  }
  if (!own.started) {
    own.regions.settle(locate(model.cells, [&](int k) { return state.rho[k]; }), state.mixture,
                       d.regions);
    for (int i = 0; i < d.horizon * d.inputs; ++i) state.plan[i] = loop.last_input(i % d.inputs);
  } else if (d.regions > 1) {
    own.regions.advance(model.cells, tuning, state.rho, state.mixture);
  }
  if (d.slices > 1) {
    own.trend = next_trend(trend_slope(model, loop.y_ini(), tuning[LoopTuning::kSampleTime]),
                           tuning.region(own.regions.heading())[TuningLayout(d).trend_threshold],
                           own.started ? tuning[LoopTuning::kTrendHysteresis] : 0, own.trend);
  }
  own.started = true;
  state.served[d.history() - 1] = loop.slice(own.regions.target);
  if (d.regions > 1)
    write_band_shares(model.cells, state.rho, tuning.band(), d.regions, loop.scratch.band_shares);
}

/// Whether a region's weights are blended with another's.
DEEPCGS_HD inline bool shares_band(const double* shares, int regions, int region) {
  for (int other = 0; other < regions; ++other) {
    if (other != region && shares[other] > 0) return shares[region] > 0;
  }
  return false;
}
DEEPCGS_HD inline bool in_band(const Loop& loop, int region) {
  return shares_band(loop.scratch.band_shares, loop.d.regions, region);
}

/// Whether blending in a band has changed any of the region's weights.
DEEPCGS_HD inline bool has_blended_weights(const Loop& loop, int region) {
  if (!in_band(loop, region)) return false;
  bool changed = false;
  TuningLayout(loop.d).for_each_entry(SerialTeam{}, [&](TuningKind kind, int i, int /*channel*/) {
    changed = changed || (kind == TuningKind::weight &&
                          loop.scratch.blended[i] != loop.tuning.region(region)[i]);
  });
  return changed;
}

/// Writes the mean of the regions' tunings, weighted by `shares` and without their constraints. It
/// is computed as a running mean, so that a weight on which the regions agree stays exactly the
/// same.
template <class Team>
DEEPCGS_HD void blend_tunings(const Team& team, const LoopTuning& tuning, const double* shares,
                              double* blended) {
  for (const int i : team.indices(TuningLayout(tuning.d).constraints)) {
    double total = 0;
    double mean = 0;
    for (int region = 0; region < tuning.d.regions; ++region) {
      if (shares[region] <= 0) continue;
      total += shares[region];
      if (is_finite(mean)) mean += shares[region] / total * (tuning.region(region)[i] - mean);
    }
    blended[i] = mean;
  }
}

/// Returns false if the signals have not yet placed the loop in a region. Ends with a barrier.
template <class Team>
DEEPCGS_HD bool schedule(const Team& team, const Loop& loop, const double* external) {
  if (team.leads()) choose_slices(loop, external);
  team.sync();
  if (!loop.state.scalars.started) return false;
  int blending = 0;
  for (int region = 0; region < loop.d.regions; ++region)
    blending += loop.scratch.band_shares[region] > 0 ? 1 : 0;
  if (blending < 2) return true;
  blend_tunings(team, loop.tuning, loop.scratch.band_shares, loop.scratch.blended);
  team.sync();
  return true;
}

}  // namespace deepcgs::detail
