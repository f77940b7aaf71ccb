#pragma once

// Algorithm 1 of the paper for a batch of loops: one task before the solve, and one after it.
// Loop k owns one job for each region, and one warm state for each slice of the bank.

#include "kernels/control/formulate.hpp"
#include "kernels/control/scheduler.hpp"

namespace deepcgs::detail {

struct StepReport {
  Status status = Status::solved;  ///< The first failure, if any.
  int iterations = 0;
  int pivots = 0;
  int region = 0;
  int from_region = 0;
  int trend = kHold;
  double blend = 1;
};

/// What a controller reads and writes at each sample, in the back end's memory, loop after loop.
struct LoopPorts {
  const double* u_windows = nullptr;
  const double* y_windows = nullptr;
  const double* reference = nullptr;  ///< Shared by the loops, as are the external signals.
  const double* signals = nullptr;
  const int* stopped = nullptr;  ///< Non-zero for a loop that has ended. May be null.
  double* inputs = nullptr;
  StepReport* reports = nullptr;
};

struct LoopMemory {
  bool started = false;
  Switch regions;
  int trend = kHold;
};

/// The arrays of one loop.
struct LoopArrays {
  double* mixture;  ///< See Switch.
  double* band_shares;
  double* rho;
  double* blended;  ///< The weights in the overlap band.
  double* plan;     ///< The last good one, from the present sample on.
  double* draft;
  double* free_response;

  DEEPCGS_HD static Offset size(const Dimensions& d) {
    return 2 * d.regions + d.signals + TuningLayout(d).weights +
           Offset{d.horizon} * (2 * d.inputs + d.outputs);
  }
  DEEPCGS_HD LoopArrays(double* data, const Dimensions& d)
      : mixture(data),
        band_shares(mixture + d.regions),
        rho(band_shares + d.regions),
        blended(rho + d.signals),
        plan(blended + TuningLayout(d).weights),
        draft(plan + Offset{d.horizon} * d.inputs),
        free_response(draft + Offset{d.horizon} * d.inputs) {}
};

struct ControlView {
  ProgramView program;
  BatchView batch;
  LoopPorts ports;
  const double* tunings = nullptr;
  LoopMemory* memories = nullptr;
  double* arrays = nullptr;
  const double** shortcuts = nullptr;  ///< By job; see BeginStep.
  bool warm = true;

  DEEPCGS_HD LoopTuning tuning(int loop) const {
    return {tunings + loop * LoopTuning::size(program.d), program.d};
  }
  DEEPCGS_HD LoopArrays arrays_of(int loop) const {
    return {arrays + loop * LoopArrays::size(program.d), program.d};
  }
  DEEPCGS_HD const double* u_ini(int loop) const {
    return ports.u_windows + Offset{loop} * program.d.t_ini * program.d.inputs;
  }
  DEEPCGS_HD const double* y_ini(int loop) const {
    return ports.y_windows + Offset{loop} * program.d.t_ini * program.d.outputs;
  }
  DEEPCGS_HD bool stopped(int loop) const {
    return ports.stopped != nullptr && ports.stopped[loop] != 0;
  }
};

/// The mean slope of the trend output over a window.
DEEPCGS_HD inline double trend_slope(const ProgramView& program, const double* y_ini,
                                     double sample_time) {
  const int last = program.d.t_ini - 1;
  const double* output = y_ini + program.trend_output;
  return (output[Offset{last} * program.d.outputs] - output[0]) / (last * sample_time);
}

DEEPCGS_HD inline double scheduling_signal(const ProgramView& program, const double* y_ini,
                                           const double* external, int k) {
  const int source = program.signal_sources[k];
  const int outputs = program.d.outputs;
  return source < outputs ? y_ini[(program.d.t_ini - 1) * outputs + source]
                          : external[source - outputs];
}

/// Runs the scheduler, and poses the program of each region that has a share in the input.
struct BeginStep {
  ControlView view;

  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, int loop) const {
    (*this)(team, loop, [](int, int, const Situation&) -> const double* { return nullptr; });
  }

  /// A shortcut may return a region's planned inputs, and the solver then skips that job.
  template <class Team, class Shortcut>
  DEEPCGS_HD void operator()(const Team& team, int loop, const Shortcut& shortcut) const {
    const Dimensions& d = view.program.d;
    const int first_job = loop * d.regions;
    for (const int region : team.share(d.regions)) {
      view.batch.jobs[first_job + region] = {};
      view.shortcuts[first_job + region] = nullptr;
    }
    if (view.stopped(loop)) return;
    if (team.leads()) schedule(loop);
    team.sync();
    const LoopTuning tuning = view.tuning(loop);
    const LoopArrays arrays = view.arrays_of(loop);
    if (d.regions > 1) blend_weights(team, tuning, arrays);
    const double* free_response = write_free_response(team, view.program, view.u_ini(loop),
                                                      view.y_ini(loop), arrays.free_response);
    const LoopMemory memory = view.memories[loop];
    const int slice = d.slices > 1 ? memory.trend : 0;
    for (int region = 0; region < d.regions; ++region) {
      // The target is solved from the first sample of a switch, when its share is still zero.
      if (region != memory.regions.target && arrays.mixture[region] == 0) continue;
      const int job = first_job + region;
      const int matrix = region * d.slices + slice;
      const double* own = tuning.region(region);
      const bool in_band = d.regions > 1 && arrays.band_shares[region] > 0;
      const Situation situation{view.u_ini(loop),
                                view.y_ini(loop),
                                view.ports.reference,
                                in_band ? arrays.blended : own,
                                own,
                                free_response};
      if (const double* inputs = shortcut(region, slice, situation)) {
        view.shortcuts[job] = inputs;
        continue;
      }
      if (team.leads()) view.batch.jobs[job] = {matrix, job * d.slices + slice, view.warm};
      Formulation(view.program, situation)
          .write(team, view.batch.shape, view.batch.matrices[matrix].columns,
                 view.batch.problem(job));
    }
  }

 private:
  DEEPCGS_HD void schedule(int loop) const {
    const ProgramView& program = view.program;
    const Dimensions& d = program.d;
    const LoopTuning tuning = view.tuning(loop);
    const LoopArrays arrays = view.arrays_of(loop);
    LoopMemory& memory = view.memories[loop];
    for (int k = 0; k < d.signals; ++k) {
      // A signal that is lost keeps its last value.
      const double value = scheduling_signal(program, view.y_ini(loop), view.ports.signals, k);
      if (is_finite(value)) arrays.rho[k] = value;
    }
    if (memory.started) {
      memory.regions.advance(program.cells, tuning, arrays.rho, arrays.mixture);
    } else {
      memory.regions.settle(locate(program.cells, [&](int k) { return arrays.rho[k]; }),
                            arrays.mixture, d.regions);
      for (int i = 0; i < d.horizon * d.inputs; ++i) {
        arrays.plan[i] = view.u_ini(loop)[(d.t_ini - 1) * d.inputs + i % d.inputs];
      }
    }
    if (d.slices > 1) {
      memory.trend =
          next_trend(trend_slope(program, view.y_ini(loop), tuning[LoopTuning::kSampleTime]),
                     tuning.region(memory.regions.heading())[TuningLayout(d).trend_threshold],
                     memory.started ? tuning[LoopTuning::kTrendHysteresis] : 0, memory.trend);
    }
    memory.started = true;
    for (int region = 0; region < d.regions; ++region) {
      arrays.band_shares[region] = band_share(program.cells, arrays.rho, tuning.band(), region);
    }
  }

  /// A running mean, which leaves a weight that the regions agree on exactly as it is.
  template <class Team>
  DEEPCGS_HD void blend_weights(const Team& team, const LoopTuning& tuning,
                                const LoopArrays& arrays) const {
    for (const int k : team.share(TuningLayout(tuning.d).weights)) {
      double total = 0;
      double mean = 0;
      for (int region = 0; region < tuning.d.regions; ++region) {
        const double share = arrays.band_shares[region];
        if (share <= 0) continue;
        total += share;
        if (is_finite(mean)) mean += share / total * (tuning.region(region)[k] - mean);
      }
      arrays.blended[k] = mean;
    }
    team.sync();
  }
};

/// The nearest input within the rate limits and the bounds; the bounds win.
DEEPCGS_HD inline double admissible_input(double wanted, double last, const double* limits,
                                          const TuningLayout& at, int c) {
  if (!is_finite(wanted)) wanted = limits[at.u_setpoint + c];
  if (is_finite(last))
    wanted = clamped(wanted, last + limits[at.du_min + c], last + limits[at.du_max + c]);
  return clamped(wanted, limits[at.u_min + c], limits[at.u_max + c]);
}

/// Blends the regions' plans. One whose solve failed adds the rest of the last good plan instead.
struct FinishStep {
  ControlView view;

  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, int loop) const {
    if (view.stopped(loop)) return;
    const Dimensions& d = view.program.d;
    for (const int c : team.share(d.inputs))
      view.ports.inputs[Offset{loop} * d.inputs + c] = blend_channel(loop, c);
    if (team.leads())
      view.ports.reports[loop] = report(loop, view.batch.jobs + Offset{loop} * d.regions);
  }

 private:
  /// Updates one channel of the plan, and returns its first input.
  DEEPCGS_HD double blend_channel(int loop, int c) const {
    const Dimensions& d = view.program.d;
    const int end = d.horizon * d.inputs;
    const LoopTuning tuning = view.tuning(loop);
    const LoopArrays arrays = view.arrays_of(loop);
    const double last = view.u_ini(loop)[(d.t_ini - 1) * d.inputs + c];
    double lowest = kInfinity;
    double highest = -kInfinity;
    for (int k = c; k < end; k += d.inputs) arrays.draft[k] = 0;
    for (int region = 0; region < d.regions; ++region) {
      const Job job = view.batch.jobs[loop * d.regions + region];
      const double* direct = view.shortcuts[loop * d.regions + region];
      if (job.matrix < 0 && direct == nullptr) continue;
      const bool solved =
          direct == nullptr && view.batch.outcomes[job.state].status == Status::solved;
      const double* x = view.batch.solution(job.state).x();
      const auto planned = [&](int k) {
        if (direct != nullptr) return direct[k];
        return solved ? x[view.program.input_rows[k]]
                      : arrays.plan[k + d.inputs < end ? k + d.inputs : k];
      };
      const double share = view.memories[loop].regions.share(tuning, arrays.mixture, region);
      const double first =
          admissible_input(planned(c), last, tuning.region(region), TuningLayout(d), c);
      arrays.draft[c] += share * first;
      for (int k = c + d.inputs; k < end; k += d.inputs) arrays.draft[k] += share * planned(k);
      lowest = smaller(lowest, first);
      highest = larger(highest, first);
    }
    for (int k = c; k < end; k += d.inputs) arrays.plan[k] = arrays.draft[k];
    // Rounding must not carry the blend past a bound.
    return arrays.plan[c] = clamped(arrays.plan[c], lowest, highest);
  }

  DEEPCGS_HD StepReport report(int loop, const Job* jobs) const {
    const LoopMemory& memory = view.memories[loop];
    StepReport report;
    report.region = memory.regions.target;
    report.from_region = memory.regions.home;
    report.trend = memory.trend;
    report.blend = memory.regions.alpha(view.tuning(loop));
    for (int region = 0; region < view.program.d.regions; ++region) {
      if (jobs[region].matrix < 0) continue;
      const Outcome& outcome = view.batch.outcomes[jobs[region].state];
      if (report.status == Status::solved) report.status = outcome.status;
      report.iterations += outcome.iterations;
      report.pivots += outcome.pivots;
    }
    return report;
  }
};

}  // namespace deepcgs::detail
