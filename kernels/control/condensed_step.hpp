#pragma once

#include "kernels/control/formulate.hpp"
#include "kernels/control/loop.hpp"

namespace deepcgs::detail {

/// Settles the open jobs of a loop that have a condensed form. It stores only the kept rows of each
/// solution, and their multipliers.
struct SettleStep {
  const ControlView& view;

  /// Returns whether no job is left open, and synchronises.
  template <class Team>
  DEEPCGS_HD bool operator()(const Team& team, int index) const {
    const Loop loop(view, index);
    bool all = true;
    for (int region = 0; region < loop.d.regions; ++region) {
      if (loop.job(region).open() && !settle(team, loop, region)) all = false;
    }
    team.sync();
    return all;
  }

 private:
  /// The workspace that the region last had, or else one that no region in use has.
  DEEPCGS_HD int space_for(const Loop& loop, int region) const {
    const int first = loop.index * CondensedLoops::spaces_each(loop.d);
    int chosen = first;
    for (int space = first + CondensedLoops::spaces_each(loop.d) - 1; space >= first; --space) {
      const CondensedLoops::Header& header = view.condensed.headers[space];
      if (header.problem != nullptr && header.region == region) return space;
      if (header.problem == nullptr || loop.job(header.region).matrix < 0) chosen = space;
    }
    return chosen;
  }

  template <class Team>
  DEEPCGS_HD bool settle(const Team& team, const Loop& loop, int region) const {
    const CondensedLoops& all = view.condensed;
    Job& job = loop.job(region);
    const Frame frame = loop.frame(region);
    if (all.problems[job.state] == nullptr || *frame.blended != 0) return false;
    const CondensedView& problem = *all.problems[job.state];
    const int count = problem.compliance.rows;
    const int index = space_for(loop, region);
    double* lower = all.numbers + index * all.numbers_each();
    double* upper = lower + all.height;
    const ActiveSpace space(&all.headers[index].space, upper + all.height,
                            all.lists + index * all.lists_each(), all.height, all.height);
    if (all.headers[index].problem != &problem) {
      for (const int k : team.indices(count)) {
        lower[k] = problem.bounds.lower[k];
        upper[k] = problem.bounds.upper[k];
      }
      publish(team, all.headers + index, {&problem, region, {}});
    }
    for (const int k : team.indices(problem.moving_count)) {
      const int row = problem.moving[k];
      const Formulation::Term term =
          Formulation(loop.model, frame).row_term(loop.model.roles[problem.rows[row]]);
      lower[row] = term.lower;
      upper[row] = term.upper;
    }
    for (const int k : team.indices(count)) space.unconstrained[k] = 0;
    team.sync();
    add_vectors(team, problem.gain, problem.gain_starts, reading_count(loop.d), frame.readings(),
                count, space.unconstrained);
    const RowBounds bounds{lower, upper, problem.bounds.weight, problem.bounds.tolerance};
    DualActiveSet<Team> solver(team, problem.compliance, bounds, space);
    const Status status = solver.solve();
    if (status == Status::numerical_error) return false;
    const Solution solution = view.batch.solution(job.state);
    const int kept = count - loop.d.outputs;
    for (const int c : team.indices(loop.d.outputs)) frame.first_outputs[c] = space.z[kept + c];
    for (const int k : team.indices(kept)) {
      solution.x()[problem.rows[k]] = space.z[k];
      solution.multiplier()[problem.rows[k]] = space.multipliers[k];
    }
    if (team.leads()) {
      view.batch.outcomes[job.state] = {status, Path::condensed, 0, solver.pivots()};
      job.settled = true;
    }
    return true;
  }
};

}  // namespace deepcgs::detail
