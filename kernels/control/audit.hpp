#pragma once

// An audit solves a fast step again, exactly, once its input has been decided. It changes no input.

#include "kernels/control/control_step.hpp"

namespace deepcgs::detail {

/// Reopens the jobs that the splitting settled for an audited loop, and closes all others.
struct ReopenStep {
  const ControlView& view;

  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, int loop) const {
    const bool audited = !view.ports.has_stopped(loop) && view.ports.audits[loop] != 0;
    for (const int region : team.indices(view.model.d.regions)) {
      Job& job = view.batch.jobs[loop * view.model.d.regions + region];
      job.settled =
          !audited || job.matrix < 0 || view.batch.outcomes[job.state].path != Path::splitting;
      job.family = -1;
    }
  }
};

/// Reports how far the input was from the one that exact solves give.
struct AuditStep {
  const ControlView& view;

  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, int index) const {
    if (!team.leads() || view.ports.has_stopped(index) || view.ports.audits[index] == 0) return;
    StepReport& report = view.ports.reports[index];
    if (report.path != Path::splitting) return;
    const Loop loop(view, index);
    for (int region = 0; region < loop.d.regions; ++region) {
      const Job job = loop.job(region);
      if (job.matrix >= 0 && view.batch.outcomes[job.state].status != Status::solved) return;
    }
    if (loop.d.constraints > 0) admit_inputs(loop);
    const TuningLayout at(loop.d);
    const double* limits = loop.tuning.region(report.region);
    double error = 0;
    for (int c = 0; c < loop.d.inputs; ++c) {
      const double bounded = limits[at.u_max + c] - limits[at.u_min + c];
      const double range = is_finite(bounded) ? bounded : loop.local(report.region).span(c);
      if (range > 0) error = larger(error, fabs(loop.u()[c] - first_input(loop, c)) / range);
    }
    report.audit_error = error;
  }
};

}  // namespace deepcgs::detail
