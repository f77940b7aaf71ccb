#pragma once

// The last stage of a step blends the regions' plans, and keeps the input within its limits. A
// region whose solve failed contributes the rest of the last good plan instead.

#include "kernels/control/formulate.hpp"
#include "kernels/control/loop.hpp"

namespace deepcgs::detail {

/// The nearest input within the rate limits and the bounds; the bounds win.
DEEPCGS_HD inline double admissible_input(double wanted, double last, const double* limits,
                                          const TuningLayout& at, int c) {
  if (!is_finite(wanted)) wanted = limits[at.u_setpoint + c];
  if (is_finite(last))
    wanted = clamped(wanted, last + limits[at.du_min + c], last + limits[at.du_max + c]);
  return clamped(wanted, limits[at.u_min + c], limits[at.u_max + c]);
}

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

  /// They are numbered by time, and then channel.
  DEEPCGS_HD double input(int k) const {
    if (listed_ != nullptr) return listed_[k];
    const double* x = loop_.view.batch.solution(loop_.job(region_).state).x();
    return loop_.frame(region_).to_user(x[loop_.model.input_rows[k]], k % loop_.d.inputs);
  }
  /// The same as an array, or null if they are in the solver's solution.
  DEEPCGS_HD const double* listed() const { return listed_; }

 private:
  const Loop& loop_;
  int region_;
  const double* listed_ = nullptr;
};

/// With no region chosen, the input is the one nearest to the last that some region admits.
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

DEEPCGS_HD inline double first_input(const Loop& loop, int c) {
  const TuningLayout at(loop.d);
  if (loop.model.measured[c] != 0) {
    const StepInputs given = loop.inputs(0);
    const double expected = given.expected_input(loop.d, 0, c);
    return is_finite(expected) ? expected : given.limits[at.u_setpoint + c];
  }
  if (!loop.state.scalars.started) return held_input(loop, c);
  double lowest = kInfinity;
  double highest = -kInfinity;
  double blend = 0;
  for (int region = 0; region < loop.d.regions; ++region) {
    if (loop.job(region).matrix < 0) continue;
    const double first = admissible_input(RegionPlan(loop, region).input(c), loop.last_input(c),
                                          loop.tuning.region(region), at, c);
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

template <class Team>
DEEPCGS_HD void apply(const Team& team, const Loop& loop) {
  const Dimensions& d = loop.d;
  double* plan = loop.state.plan;
  StepReport& report = loop.view.ports.reports[loop.index];
  if (team.leads()) {
    write_report(loop, report);
    loop.state.scalars.expecting = !report.fallback;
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
    begun = true;
    if (!report.fallback) add_expected_outputs(team, loop, region, share);
  }
  for (const int c : team.indices(d.inputs)) {
    loop.u()[c] = plan[c] = first_input(loop, c);
    // A loop that has no region yet holds that input.
    for (int time = 1; !begun && time < d.horizon; ++time) plan[time * d.inputs + c] = plan[c];
  }
}

}  // namespace deepcgs::detail
