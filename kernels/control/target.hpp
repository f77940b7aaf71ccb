#pragma once

// The third stage of a step estimates the load, which fixes the steady state to aim for. It follows
// the schedule because the estimate is weighted by the regions' new shares.

#include "kernels/control/bounded_target.hpp"
#include "kernels/control/schedule.hpp"
#include "kernels/control/takeover.hpp"

namespace deepcgs::detail {

template <class Team>
DEEPCGS_HD void estimate_load(const Team& team, const Loop& loop) {
  double* load = loop.state.load;
  const int in_force = loop.state.scalars.regions.target;
  // A bumpless start's load is wrong if the plant was not at rest. A running mean forgets it sooner
  // than a small offset_gain would.
  const double samples = loop.state.scalars.load_samples;
  const double least_gain = samples > 0 ? 1 / (samples + 1) : 0;
  if (samples > 0) publish(team, &loop.state.scalars.load_samples, samples + 1);
  for (int c = 0; c < loop.d.outputs; ++c) {
    // A reading that was replaced by its prediction says nothing about the load. A noise filter
    // estimates the loads of its own outputs.
    if (loop.state.sensors[c].bridged > 0 ||
        (loop.d.filtered && loop.local(in_force).filter_gain(c) != 0))
      continue;
    double change = 0;
    for (int region = 0; region < loop.d.regions; ++region) {
      const double share = loop.d.regions == 1 ? 1 : loop.share(region);
      if (share == 0) continue;
      const double gain = loop.tuning.region(region)[TuningLayout(loop.d).offset_gain];
      change += share * (gain > 0 ? larger(gain, least_gain) : 0) *
                (loop.local(region).error(team, loop.state.u, c) - load[c]);
    }
    if (is_finite(change)) publish(team, load + c, load[c] + change);
  }
}

/// Finds the bounded steady state of each region that has a job.
DEEPCGS_HD_CALLED inline void bound_targets(const Loop& loop) {
  for (int region = 0; region < loop.d.regions; ++region) {
    if (loop.job(region).matrix >= 0)
      BoundedTarget(loop, region).find(region == loop.state.scalars.regions.target);
  }
}

/// Records for the user the steady state of the region that is in force, or is being switched to.
DEEPCGS_HD_CALLED inline void report_target(const Loop& loop) {
  const int region = loop.state.scalars.regions.target;
  loop.state.scalars.has_target = true;
  for (int k = 0; k < loop.d.inputs + loop.d.outputs; ++k) {
    loop.state.target[k] = loop.local(region).steady_state(loop.inputs(region), loop.state.load, k);
    if (loop.view.targets.aims != nullptr)
      loop.state.limited[k] = BoundedTarget(loop, region).side(k);
  }
}

/// Estimates the load, opens a job for each region in use, and finds the bounded targets. Ends with
/// a barrier.
template <class Team>
DEEPCGS_HD void target(const Team& team, const Loop& loop) {
  const Dimensions& d = loop.d;
  const ControlView& view = loop.view;
  // At the first step, the row before the window need not be a measurement.
  if ((loop.model.offset_free || d.filtered) && loop.state.served[d.history() - 2] >= 0)
    estimate_load(team, loop);
  for (const int region : team.indices(d.regions)) {
    // The new region is solved from the first sample of a switch, when its share is still zero.
    if (region != loop.state.scalars.regions.target && loop.state.mixture.weights[region] == 0)
      continue;
    Job& job = loop.job(region);
    job.matrix = loop.matrix(loop.slice(region));
    job.state = loop.index * d.regions * d.slices + loop.slice(region);
    job.warm = view.warm;
    if (view.families != nullptr)
      job.family = view.families[2 * loop.job_index(region) + (in_band(loop, region) ? 1 : 0)];
  }
  team.sync();
  if (team.leads()) {
    if (!loop.state.scalars.taken_over) take_over(loop);
    if (view.targets.aims != nullptr) bound_targets(loop);
    if (view.reports_targets) report_target(loop);
  }
  team.sync();
}

}  // namespace deepcgs::detail
