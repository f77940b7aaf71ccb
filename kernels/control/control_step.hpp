#pragma once

// Algorithm 1 of the paper, as five stages: estimate, schedule, target, pose and apply. A back end
// launches them as three tasks, because the batch is solved in between, and a condensed solve needs
// no posed problem.

#include "kernels/control/apply.hpp"
#include "kernels/control/estimate.hpp"
#include "kernels/control/select.hpp"
#include "kernels/control/target.hpp"

namespace deepcgs::detail {

/// Writes the frame and the problem of each job that is still open.
template <class Team>
DEEPCGS_HD void pose(const Team& team, const Loop& loop) {
  const BatchView& batch = loop.view.batch;
  for (int region = 0; region < loop.d.regions; ++region) {
    const Job job = loop.job(region);
    if (!job.open()) continue;
    StepInputs given = loop.inputs(region);
    if (in_band(loop, region)) given.weights = loop.scratch.blended;
    const LocalModel local = loop.local(region);
    const double* per_step = loop.view.ports.column_weights;
    if (const double* all = per_step != nullptr ? per_step : loop.model.column_weights;
        all != nullptr)
      given.column_weights = all + local.first_column();
    given.last_plan = loop.state.plan;
    given.last_prediction = loop.state.scalars.has_prediction ? loop.state.prediction : nullptr;
    const Frame frame = loop.frame(region);
    local.write(team, given, loop.state.load, frame);
    write_problem(team, loop.model, local, given, frame, batch.shape, batch.matrices[job.matrix],
                  batch.problem(loop.job_index(region)));
  }
}

struct BeginStep {
  const ControlView& view;

  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, int index) const {
    const LoopPorts& ports = view.ports;
    const Loop loop(view, index);
    for (const int region : team.indices(loop.d.regions)) loop.job(region) = {};
    if (ports.has_stopped(index)) return;
    const Offset step = ports.step_of(index);
    estimate(team, loop, loop.u(), ports.y + Offset{index} * loop.d.outputs);
    if (step >= 0 && schedule(team, loop, ports.signals + step * ports.signal_stride))
      target(team, loop);
  }
};

struct PoseStep {
  const ControlView& view;

  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, int index) const {
    pose(team, Loop(view, index));
  }
};

struct FinishStep {
  const ControlView& view;

  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, int index) const {
    if (!view.ports.has_stopped(index)) apply(team, Loop(view, index));
  }
};

}  // namespace deepcgs::detail
