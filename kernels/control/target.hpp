#pragma once

// The third stage of a step estimates the load, which fixes the steady state to aim for. It follows
// the schedule because the estimate is weighted by the regions' new shares.

#include "kernels/control/schedule.hpp"

namespace deepcgs::detail {

template <class Team>
DEEPCGS_HD void estimate_load(const Team& team, const Loop& loop) {
  double* load = loop.state.load;
  for (int c = 0; c < loop.d.outputs; ++c) {
    double change = 0;
    for (int region = 0; region < loop.d.regions; ++region) {
      const double share = loop.share(region);
      if (share == 0) continue;
      change += share * loop.tuning.region(region)[TuningLayout(loop.d).offset_gain] *
                (loop.local(region).error(team, loop.state.u, c) - load[c]);
    }
    if (is_finite(change)) publish(team, load + c, load[c] + change);
  }
}

/// Also opens a job for each region in use, and synchronises after.
template <class Team>
DEEPCGS_HD void target(const Team& team, const Loop& loop) {
  const Dimensions& d = loop.d;
  const ControlView& view = loop.view;
  // At the first step, the row before the window need not be a measurement.
  if (loop.model.offset_free && loop.state.served[d.history() - 2] >= 0) estimate_load(team, loop);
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
}

}  // namespace deepcgs::detail
