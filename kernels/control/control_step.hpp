#pragma once

// Algorithm 1 of the paper for a batch of loops: two tasks before the solve, and one after it.
// Loop k owns one job for each region, and one warm state for each slice of the bank.

#include "kernels/control/formulate.hpp"
#include "kernels/control/frame.hpp"
#include "kernels/control/scheduler.hpp"

namespace deepcgs::detail {

struct StepReport {
  Status status = Status::invalid_data;  ///< The first failure among its regions' solves, if any.
  Path path = Path::none;                ///< The dearest that they took.
  int iterations = 0;
  int pivots = 0;
  int region = 0;
  int from_region = 0;
  int trend = kHold;
  double blend = 1;
  bool fallback = false;  ///< Some region has no plan of its own.
  bool cold = false;      ///< Some region was solved from cold.
  /// The input's largest difference from the exact one, as a share of its range; negative if
  /// unknown.
  double audit_error = -1;
  bool scheduled = true;  ///< False until the signals have placed the loop in a region.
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
  /// Non-zero for a loop whose fast step is to be checked against an exact one. Null for none.
  const int* audits = nullptr;
  /// For loops that are not in step: the sample of the reference and signals that each has reached.
  const int* steps = nullptr;
  int signal_stride = 0;
  /// As in a Situation, and shared by the loops.
  const double* forecast = nullptr;
  int preview = kWholePreview;
  /// Each loop's own scale and offset of the forecast, so many numbers apart. May be null.
  const double* forecast_scales = nullptr;
  int scale_stride = 0;

  DEEPCGS_HD Offset step(int loop) const { return steps != nullptr ? steps[loop] : 0; }
};

struct LoopMemory {
  bool started = false;
  Switch regions;
  int trend = kHold;
};

/// The arrays of one loop.
struct LoopArrays {
  Mixture mixture;
  double* band_shares;
  double* rho;
  double* blended;  ///< The weights in the overlap band.
  double* plan;     ///< The last good one, from the present sample on.
  double* draft;
  double* free_response;
  double* load;     ///< By output; see LocalModel::write().
  double* dropped;  ///< The oldest row of the last step's window.
  double* frames;   ///< By region.

  DEEPCGS_HD static Offset size(const Dimensions& d) {
    return 3 * d.regions + d.signals + TuningLayout(d).weights +
           Offset{d.horizon + 1} * (2 * d.inputs + d.outputs) - d.inputs + d.outputs +
           d.regions * Frame::size(d);
  }
  DEEPCGS_HD LoopArrays(double* data, const Dimensions& d)
      : mixture{data + d.regions, data},
        band_shares(mixture.weights + d.regions),
        rho(band_shares + d.regions),
        blended(rho + d.signals),
        plan(blended + TuningLayout(d).weights),
        draft(plan + Offset{d.horizon} * d.inputs),
        free_response(draft + Offset{d.horizon} * d.inputs),
        load(free_response + Offset{d.horizon} * d.outputs),
        dropped(load + d.outputs),
        frames(dropped + d.inputs + d.outputs) {}
};

struct ControlView {
  ProgramView program;
  BatchView batch{};
  LoopPorts ports{};
  const double* tunings = nullptr;
  LoopMemory* memories = nullptr;
  double* arrays = nullptr;

  bool warm = true;
  /// By job, the splitting's family outside a band and inside one. Null for exact loops.
  const int* families = nullptr;
  /// By loop, which of the program's banks it uses. Each has a matrix for every slice.
  const int* banks = nullptr;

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
  /// In the user's units, with the region's own weights.
  DEEPCGS_HD Situation given(int loop, int region) const {
    const double* own = tuning(loop).region(region);
    return {
        u_ini(loop),
        y_ini(loop),
        ports.reference + ports.step(loop) * program.d.outputs,
        own,
        own,
        program.lifting.size > 0 ? arrays_of(loop).free_response : nullptr,
        ports.forecast != nullptr ? ports.forecast + ports.step(loop) * program.d.inputs : nullptr,
        ports.preview,
        0,
        ports.forecast_scales != nullptr ? ports.forecast_scales + Offset{loop} * ports.scale_stride
                                         : nullptr};
  }

  // The rest hold for a region that has a job, once BeginStep has run.

  DEEPCGS_HD Frame frame(int loop, int region) const {
    return {arrays_of(loop).frames + region * Frame::size(program.d), program.d};
  }
  DEEPCGS_HD LocalModel model(int loop, int region) const {
    return {program, batch.jobs[loop * program.d.regions + region].matrix};
  }
  DEEPCGS_HD Units units(int loop, int region) const {
    return program.d.framed ? model(loop, region).units(frame(loop, region)) : Units{};
  }
  /// What its program is posed on.
  DEEPCGS_HD Situation situation(int loop, int region) const {
    const LoopArrays own_arrays = arrays_of(loop);
    Situation now = given(loop, region);
    if (program.d.regions > 1 && own_arrays.band_shares[region] > 0)
      now.weights = own_arrays.blended;
    return program.d.framed ? model(loop, region).situation(frame(loop, region), now.weights) : now;
  }
};

/// The mean slope of the trend output over a window.
DEEPCGS_HD inline double trend_slope(const ProgramView& program, const double* y_ini,
                                     double sample_time) {
  const int last = program.d.t_ini - 1;
  const double* output = y_ini + program.trend_output;
  return (output[Offset{last} * program.d.outputs] - output[0]) / (last * sample_time);
}

DEEPCGS_HD inline double scheduling_signal(const ProgramView& program, const double* u_ini,
                                           const double* y_ini, const double* external, int k) {
  const int source = program.signal_sources[k];
  if (source < 0) return u_ini[(program.d.t_ini - 1) * program.d.inputs - 1 - source];
  const int outputs = program.d.outputs;
  return source < outputs ? y_ini[(program.d.t_ini - 1) * outputs + source]
                          : external[source - outputs];
}

/// Whether a region's weights are blended with another's.
DEEPCGS_HD inline bool in_band(const LoopArrays& arrays, int regions, int region) {
  for (int other = 0; other < regions; ++other) {
    if (other != region && arrays.band_shares[other] > 0) return arrays.band_shares[region] > 0;
  }
  return false;
}

/// Runs the scheduler, and opens a job for each region that has a share in the input.
struct BeginStep {
  ControlView view;

  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, int loop) const {
    const Dimensions& d = view.program.d;
    Job* jobs = view.batch.jobs + Offset{loop} * d.regions;
    for (const int region : team.share(d.regions)) jobs[region] = {};
    if (view.stopped(loop)) return;
    if (team.leads()) schedule(loop);
    team.sync();
    if (!view.memories[loop].started) return;
    const LoopArrays arrays = view.arrays_of(loop);
    if (d.regions > 1) blend_weights(team, view.tuning(loop), arrays);
    write_free_response(team, view.program, view.u_ini(loop), view.y_ini(loop),
                        arrays.free_response);
    const LoopMemory& memory = view.memories[loop];
    const int slice = d.slices > 1 ? memory.trend : 0;
    for (const int region : team.share(d.regions)) {
      // The target is solved from the first sample of a switch, when its share is still zero.
      if (region != memory.regions.target && arrays.mixture.weights[region] == 0) continue;
      const int own = region * d.slices + slice;
      const int each = d.regions * d.slices;
      jobs[region] = {view.banks[loop] * each + own, loop * each + own, view.warm};
      if (view.families != nullptr)
        jobs[region].family = view.families[2 * (loop * d.regions + region) +
                                            (in_band(arrays, d.regions, region) ? 1 : 0)];
    }
    if (!d.framed) return;
    team.sync();
    if (view.program.offset_free) estimate_load(team, loop, slice);
    for (int region = 0; region < d.regions; ++region) {
      if (jobs[region].matrix >= 0)
        view.model(loop, region)
            .write(team, view.given(loop, region), arrays.load, view.frame(loop, region));
    }
  }

 private:
  template <class Team>
  DEEPCGS_HD void estimate_load(const Team& team, int loop, int slice) const {
    const Dimensions& d = view.program.d;
    const LoopArrays arrays = view.arrays_of(loop);
    const Switch& regions = view.memories[loop].regions;
    for (const int c : team.share(d.outputs)) {
      double change = 0;
      for (int region = 0; region < d.regions; ++region) {
        const double share = regions.share(view.tuning(loop), arrays.mixture, region);
        if (share == 0) continue;
        const Situation given = view.given(loop, region);
        const LocalModel model(view.program,
                               (view.banks[loop] * d.regions + region) * d.slices + slice);
        change += share * given.limits[TuningLayout(d).offset_gain] *
                  (model.error(given, arrays.dropped, c) - arrays.load[c]);
      }
      if (is_finite(change)) arrays.load[c] += change;
    }
    team.sync();
    for (const int k : team.share(d.inputs + d.outputs))
      arrays.dropped[k] = k < d.inputs ? view.u_ini(loop)[k] : view.y_ini(loop)[k - d.inputs];
  }

  DEEPCGS_HD void schedule(int loop) const {
    const ProgramView& program = view.program;
    const Dimensions& d = program.d;
    const LoopTuning tuning = view.tuning(loop);
    const LoopArrays arrays = view.arrays_of(loop);
    LoopMemory& memory = view.memories[loop];
    for (int k = 0; k < d.signals; ++k) {
      // A signal that is lost keeps its last value.
      const double value = scheduling_signal(
          program, view.u_ini(loop), view.y_ini(loop),
          view.ports.signals + view.ports.step(loop) * view.ports.signal_stride, k);
      if (is_finite(value)) arrays.rho[k] = value;
      // At the start it has none, so no region can be chosen yet.
      if (!is_finite(value) && !memory.started && d.regions > 1) return;
    }
    if (memory.started) {
      memory.regions.advance(program.cells, tuning, arrays.rho, arrays.mixture);
    } else {
      memory.regions.settle(locate(program.cells, [&](int k) { return arrays.rho[k]; }),
                            arrays.mixture, d.regions);
      arrays.dropped[0] = kInfinity;  // The first window has no row before it.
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
    write_band_shares(program.cells, arrays.rho, tuning.band(), d.regions, arrays.band_shares);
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

/// Writes the problem of each job that is still open.
struct PoseStep {
  ControlView view;

  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, int loop) const {
    for (int region = 0; region < view.program.d.regions; ++region) {
      const int index = loop * view.program.d.regions + region;
      const Job job = view.batch.jobs[index];
      if (!job.open()) continue;
      Formulation(view.program, view.situation(loop, region))
          .write(team, view.batch.shape, view.batch.matrices[job.matrix].columns,
                 view.batch.problem(index));
    }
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
    const LoopArrays arrays = view.arrays_of(loop);
    const Job* jobs = view.batch.jobs + Offset{loop} * d.regions;
    const int end = d.horizon * d.inputs;
    const bool started = view.memories[loop].started;
    for (const int k : team.share(d.inputs, end))
      arrays.draft[k] = started ? 0 : first_input(loop, k % d.inputs);
    for (int region = 0; region < d.regions; ++region) {
      if (jobs[region].matrix < 0) continue;
      const RegionPlan plan = plan_of(loop, region);
      for (const int k : team.share(d.inputs, end)) arrays.draft[k] += plan.share * plan.input(k);
    }
    for (const int c : team.share(d.inputs))
      view.ports.inputs[Offset{loop} * d.inputs + c] = arrays.draft[c] = first_input(loop, c);
    team.sync();
    for (const int k : team.share(end)) arrays.plan[k] = arrays.draft[k];
    if (team.leads()) view.ports.reports[loop] = report(loop, jobs);
  }

 private:
  struct RegionPlan {
    double share;
    const double* x;  ///< Null if its solve failed.
    const int* rows;
    const double* last_good;
    int inputs;
    int end;
    Units units;

    DEEPCGS_HD double input(int k) const {
      if (x == nullptr) return last_good[k + inputs < end ? k + inputs : k];
      return units.origin != nullptr ? units.to_user(x[rows[k]], k % inputs) : x[rows[k]];
    }
  };

  DEEPCGS_HD RegionPlan plan_of(int loop, int region) const {
    const Dimensions& d = view.program.d;
    const LoopArrays arrays = view.arrays_of(loop);
    const int state = view.batch.jobs[loop * d.regions + region].state;
    return {view.memories[loop].regions.share(view.tuning(loop), arrays.mixture, region),
            view.batch.outcomes[state].usable() ? view.batch.solution(state).x() : nullptr,
            view.program.input_rows,
            arrays.plan,
            d.inputs,
            d.horizon * d.inputs,
            view.units(loop, region)};
  }

  DEEPCGS_HD double first_input(int loop, int c) const {
    const Dimensions& d = view.program.d;
    const double last = view.u_ini(loop)[(d.t_ini - 1) * d.inputs + c];
    if (d.framed && view.program.measured[c] != 0) {
      const Situation given = view.given(loop, 0);
      const double expected = given.expected_input(d, 0, c);
      return is_finite(expected) ? expected : given.limits[TuningLayout(d).u_setpoint + c];
    }
    if (!view.memories[loop].started) return held_input(loop, last, c);
    double lowest = kInfinity;
    double highest = -kInfinity;
    double blend = 0;
    for (int region = 0; region < d.regions; ++region) {
      if (view.batch.jobs[loop * d.regions + region].matrix < 0) continue;
      const RegionPlan plan = plan_of(loop, region);
      const double first = admissible_input(plan.input(c), last, view.tuning(loop).region(region),
                                            TuningLayout(d), c);
      blend += plan.share * first;
      lowest = smaller(lowest, first);
      highest = larger(highest, first);
    }
    // Rounding must not carry the blend past a bound.
    return clamped(blend, lowest, highest);
  }

  /// With no region chosen: the input nearest to the last one that some region admits.
  DEEPCGS_HD double held_input(int loop, double last, int c) const {
    double held = 0;
    for (int region = 0; region < view.program.d.regions; ++region) {
      const double own = admissible_input(last, last, view.tuning(loop).region(region),
                                          TuningLayout(view.program.d), c);
      if (region == 0 || fabs(own - last) < fabs(held - last)) held = own;
    }
    return held;
  }

  DEEPCGS_HD StepReport report(int loop, const Job* jobs) const {
    const LoopMemory& memory = view.memories[loop];
    StepReport report{memory.started ? Status::solved : Status::invalid_data};
    report.scheduled = memory.started;
    report.fallback = !memory.started;
    report.region = memory.regions.target;
    report.from_region = memory.regions.home;
    report.trend = memory.trend;
    report.blend = memory.regions.alpha(view.tuning(loop));
    for (int region = 0; region < view.program.d.regions; ++region) {
      if (jobs[region].matrix < 0) continue;
      const Outcome& outcome = view.batch.outcomes[jobs[region].state];
      if (!report.fallback && outcome.status != Status::solved) report.status = outcome.status;
      report.fallback = report.fallback || !outcome.usable();
      report.cold = report.cold || outcome.cold;
      report.path = larger(report.path, outcome.path);
      report.iterations += outcome.iterations;
      report.pivots += outcome.pivots;
    }
    return report;
  }
};

}  // namespace deepcgs::detail
