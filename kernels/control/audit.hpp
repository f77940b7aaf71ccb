#pragma once

// An audit solves a fast step again, exactly, once its input has been decided. It changes no input.

#include "kernels/control/control_step.hpp"

namespace deepcgs::detail {

/// Opens again the jobs that the splitting settled for an audited loop, and closes all others.
struct ReopenStep {
  ControlView view;

  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, int loop) const {
    const bool audited = !view.stopped(loop) && view.ports.audits[loop] != 0;
    for (const int region : team.share(view.program.d.regions)) {
      Job& job = view.batch.jobs[loop * view.program.d.regions + region];
      job.settled =
          !audited || job.matrix < 0 || view.batch.outcomes[job.state].path != Path::splitting;
      job.family = -1;
    }
  }
};

/// Reports how far the input was from the one that exact solves give.
struct AuditStep {
  ControlView view;

  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, int loop) const {
    if (!team.leads() || view.stopped(loop) || view.ports.audits[loop] == 0) return;
    StepReport& report = view.ports.reports[loop];
    if (report.path != Path::splitting) return;
    const Dimensions& d = view.program.d;
    const TuningLayout at(d);
    const LoopTuning tuning = view.tuning(loop);
    double error = 0;
    for (int c = 0; c < d.inputs; ++c) {
      if (view.program.measured[c] != 0) continue;
      const double last = view.u_ini(loop)[(d.t_ini - 1) * d.inputs + c];
      double exact = 0;
      for (int region = 0; region < d.regions; ++region) {
        const Job job = view.batch.jobs[loop * d.regions + region];
        if (job.matrix < 0) continue;
        if (view.batch.outcomes[job.state].status != Status::solved) return;
        const double first =
            view.units(loop, region)
                .to_user(view.batch.solution(job.state).x()[view.program.input_rows[c]], c);
        exact += view.memories[loop].regions.share(tuning, view.arrays_of(loop).mixture, region) *
                 admissible_input(first, last, tuning.region(region), at, c);
      }
      const double* limits = tuning.region(report.region);
      const double bounded = limits[at.u_max + c] - limits[at.u_min + c];
      const double range =
          is_finite(bounded) ? bounded : view.program.input_spans[view.banks[loop] * d.inputs + c];
      if (range > 0)
        error = larger(error, fabs(view.ports.inputs[Offset{loop} * d.inputs + c] - exact) / range);
    }
    report.audit_error = error;
  }
};

}  // namespace deepcgs::detail
