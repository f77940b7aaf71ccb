#pragma once

// The last stage of a step blends the regions' plans, and keeps the input within its limits. A
// region whose solve failed contributes the rest of the last good plan instead.

#include "kernels/control/formulate.hpp"
#include "kernels/control/loop.hpp"

namespace deepcgs::detail {

/// The planned inputs of a region that has a job, in the user's units.
class RegionPlan {
 public:
  DEEPCGS_HD RegionPlan(const Loop& loop, int region) : loop_(loop), region_(region) {
    const Outcome& outcome = loop.view.batch.outcomes[loop.job(region).state];
    if (!outcome.usable())
      listed_ = loop.scratch.fallback;
    else if (outcome.path == Path::condensed)
      listed_ = loop.view.condensed.rows(loop.job_index(region));
  }

  /// Returns planned input k. The inputs are numbered by time, and then by channel.
  DEEPCGS_HD double input(int k) const {
    if (listed_ != nullptr) return listed_[k];
    const double* x = loop_.view.batch.solution(loop_.job(region_).state).x();
    return loop_.frame(region_).to_user(x[loop_.model.input_rows[k]], k % loop_.d.inputs);
  }
  /// Returns the planned inputs as an array, or null if they are in the solver's solution.
  DEEPCGS_HD const double* listed() const { return listed_; }

 private:
  const Loop& loop_;
  int region_;
  const double* listed_ = nullptr;
};

/// Returns the input to use while no region has been chosen, which is the nearest to the last input
/// that some region admits.
DEEPCGS_HD inline double held_input(const Loop& loop, int c) {
  const double last = loop.last_input(c);
  double held = 0;
  for (int region = 0; region < loop.d.regions; ++region) {
    const double own =
        admissible_input(last, last, loop.tuning.region(region), TuningLayout(loop.d), c);
    if (region == 0 || fabs(own - last) < fabs(held - last)) held = own;
  }
  return held;
}

/// A region's first input within its bounds and rate limits, or the value of a measured one.
DEEPCGS_HD inline double bounded_input(const Loop& loop, int region, int c) {
  const TuningLayout at(loop.d);
  if (loop.model.measured[c] != 0) {
    const StepInputs given = loop.inputs(0);
    const double expected = given.expected_input(loop.d, 0, c);
    return is_finite(expected) ? expected : given.limits[at.u_setpoint + c];
  }
  const double last = loop.last_input(c);
  return admissible_input(loop.state.scalars.started ? RegionPlan(loop, region).input(c) : last,
                          last, loop.tuning.region(region), at, c);
}

/// Fills StepScratch::admitted. If no region has been chosen yet, the first entry gets whichever
/// region's admissible input is nearest to the last input.
DEEPCGS_HD_CALLED inline void admit_inputs(const Loop& loop) {
  const Dimensions& d = loop.d;
  const bool started = loop.state.scalars.started;
  const LocalModel local(loop.model, loop.matrix(0));
  const double* last = loop.u_ini() + Offset{d.t_ini - 1} * d.inputs;
  double least = kInfinity;
  for (int region = 0; region < d.regions; ++region) {
    if (started && loop.job(region).matrix < 0) continue;
    double* u = loop.scratch.admitted + Offset{region} * d.inputs;
    for (int c = 0; c < d.inputs; ++c) u[c] = bounded_input(loop, region, c);
    InputProjection(loop.model, local, loop.tuning.region(region), last, loop.scratch.projection)
        .project(u);
    if (started) continue;
    double distance = 0;
    for (int c = 0; c < d.inputs; ++c) distance += fabs(u[c] - last[c]) / local.deviation(c);
    for (int c = 0; distance < least && c < d.inputs; ++c) loop.scratch.admitted[c] = u[c];
    least = smaller(least, distance);
  }
}

/// Returns the input to apply, blended over the regions. A loop with constraints must call
/// admit_inputs() first.
DEEPCGS_HD inline double first_input(const Loop& loop, int c) {
  const bool constrained = loop.d.constraints > 0;
  if (loop.model.measured[c] != 0) return bounded_input(loop, 0, c);
  if (!loop.state.scalars.started)
    return constrained ? loop.scratch.admitted[c] : held_input(loop, c);
  double lowest = kInfinity;
  double highest = -kInfinity;
  double blend = 0;
  for (int region = 0; region < loop.d.regions; ++region) {
    if (loop.job(region).matrix < 0) continue;
    const double first = constrained ? loop.scratch.admitted[region * loop.d.inputs + c]
                                     : bounded_input(loop, region, c);
    blend += loop.share(region) * first;
    lowest = smaller(lowest, first);
    highest = larger(highest, first);
  }
  // Rounding must not carry the blend past a bound.
  return clamped(blend, lowest, highest);
}

DEEPCGS_HD inline void write_report(const Loop& loop, StepReport& report) {
  const LoopState::Scalars& own = loop.state.scalars;
  report = {own.started ? Status::solved : Status::invalid_data};
  report.fallback = !own.started;
  report.mismatch = own.mismatch;
  report.region = own.regions.target;
  report.from_region = own.regions.home;
  report.trend = own.trend;
  report.blend = own.regions.alpha(loop.tuning);
  for (int region = 0; region < loop.d.regions; ++region) {
    if (loop.job(region).matrix < 0) continue;
    const Outcome& outcome = loop.view.batch.outcomes[loop.job(region).state];
    if (!report.fallback && outcome.status != Status::solved) report.status = outcome.status;
    report.fallback = report.fallback || !outcome.usable();
    report.cold = report.cold || outcome.cold;
    report.path = larger(report.path, outcome.path);
    report.iterations += outcome.iterations;
    report.pivots += outcome.pivots;
  }
}

/// Adds a region's share of the outputs that are expected at the next sample.
template <class Team>
DEEPCGS_HD void add_expected_outputs(const Team& team, const Loop& loop, int region, double share) {
  const ControllerModel& model = loop.model;
  const BatchView& batch = loop.view.batch;
  const Job job = loop.job(region);
  if (batch.outcomes[job.state].path == Path::condensed) {
    const double* rows = loop.view.condensed.rows(loop.job_index(region));
    for (int c = 0; team.leads() && c < loop.d.outputs; ++c)
      loop.state.expected[c] += share * rows[loop.d.horizon * loop.d.inputs + c];
    return;
  }
  const Frame frame = loop.frame(region);
  const double* x = batch.solution(job.state).x();
  for (int c = 0; c < loop.d.outputs; ++c) {
    double value = 0;
    if (model.first_output_rows[c] >= 0) {
      value = x[model.first_output_rows[c]];
    } else {
      const double* map =
          model.first_output_maps + (Offset{job.matrix} * loop.d.outputs + c) * batch.shape.columns;
      for (const int j : team.indices(batch.matrices[job.matrix].columns))
        value += map[j] * x[batch.shape.rows + j];
      value = team.sum(value);
    }
    value += Formulation(model, frame).output_origin(0, c);
    if (team.leads()) loop.state.expected[c] += share * frame.to_user(value, loop.d.inputs + c);
  }
}

/// Keeps a region's share of all the planned outputs, for the next selection of columns.
template <class Team>
DEEPCGS_HD void keep_prediction(const Team& team, const Loop& loop, int region, double share,
                                bool adding) {
  const Frame frame = loop.frame(region);
  const double* x = loop.view.batch.solution(loop.job(region).state).x();
  // An output that has no rows may get some from a new tuning.
  for (const int k : team.indices(LoopState::prediction_size(loop.d))) {
    const int c = k % loop.d.outputs;
    if (loop.model.first_output_rows[c] < 0) loop.state.prediction[k] = loop.newest_y()[c];
  }
  for (const int i : team.indices(loop.view.batch.shape.rows)) {
    const RowRole role = loop.model.roles[i];
    if (role.kind != RowKind::output) continue;
    const double value =
        x[i] + Formulation(loop.model, frame).output_origin(role.time, role.channel);
    double& kept = loop.state.prediction[role.time * loop.d.outputs + role.channel];
    kept = (adding ? kept : 0) + share * frame.to_user(value, loop.d.inputs + role.channel);
  }
}

template <class Team>
DEEPCGS_HD void apply(const Team& team, const Loop& loop) {
  const Dimensions& d = loop.d;
  double* plan = loop.state.plan;
  StepReport& report = loop.view.ports.reports[loop.index];
  if (team.leads()) {
    write_report(loop, report);
    loop.state.scalars.expecting = !report.fallback;
    loop.state.scalars.has_prediction = d.selected > 0 && !report.fallback;
    for (int c = 0; c < d.outputs; ++c) loop.state.expected[c] = 0;
  }
  team.sync();
  if (report.fallback) {
    for (const int k : team.indices(d.horizon * d.inputs))
      loop.scratch.fallback[k] = plan[k < (d.horizon - 1) * d.inputs ? k + d.inputs : k];
    team.sync();
  }
  bool begun = false;
  for (int region = 0; region < d.regions; ++region) {
    const double share = loop.job(region).matrix < 0 ? 0 : loop.share(region);
    if (share == 0) continue;
    const RegionPlan own(loop, region);
    const int later = (d.horizon - 1) * d.inputs;
    if (!begun && share == 1 && own.listed() != nullptr) {
      copy_entries(team, own.listed() + d.inputs, plan + d.inputs, later);
    } else {
      for (const int k : team.indices(d.inputs, d.inputs + later))
        plan[k] = (begun ? plan[k] : 0) + share * own.input(k);
    }
    if (d.selected > 0 && !report.fallback) keep_prediction(team, loop, region, share, begun);
    begun = true;
    if (!report.fallback) add_expected_outputs(team, loop, region, share);
  }
  if (d.constraints > 0) {
    if (team.leads()) admit_inputs(loop);
    team.sync();
  }
  for (const int c : team.indices(d.inputs)) {
    loop.u()[c] = plan[c] = first_input(loop, c);
    // A loop that has no region yet plans to hold this input.
    for (int time = 1; !begun && time < d.horizon; ++time) plan[time * d.inputs + c] = plan[c];
  }
}

}  // namespace deepcgs::detail
