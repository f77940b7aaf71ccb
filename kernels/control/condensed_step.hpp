#pragma once

#include "kernels/control/schedule.hpp"

namespace deepcgs::detail {

/// The job of one region of a loop, in its condensed form. Solving it takes three calls:
/// write_readings(), a product of the gain with the readings that precede Readings::changes, and
/// solve(). A CPU computes that product for several loops at once.
class CondensedJob {
 public:
  DEEPCGS_HD CondensedJob(const Loop& loop, int region)
      : loop_(loop), d_(loop.d), all_(loop.view.condensed), at_(all_.at), region_(region) {}

  /// Returns the condensed problem, or null if the job is not open or has no condensed form for the
  /// weights in force.
  DEEPCGS_HD const CondensedView* problem() const {
    const Job& job = loop_.job(region_);
    return job.open() && !has_blended_weights(loop_, region_) ? all_.problems[job.state] : nullptr;
  }
  DEEPCGS_HD double* rows() const { return all_.rows(loop_.job_index(region_)); }
  DEEPCGS_HD double* readings() const { return all_.readings(loop_.job_index(region_)); }

  /// Writes the job's readings, and ends with a barrier.
  template <class Team>
  DEEPCGS_HD void write_readings(const Team& team, const CondensedView& problem) const {
    const StepInputs given = loop_.inputs(region_);
    const double* centres = problem.centres;
    double* own = readings();
    subtract(team, given.u_ini, centres, own, at_.y_ini);
    subtract(team, given.y_ini, centres + at_.y_ini, own + at_.y_ini, at_.load - at_.y_ini);
    for (const int c : team.indices(d_.outputs)) {
      own[at_.load + c] = loop_.state.load[c];
      own[at_.target + c] = loop_.model.referenced[c] != 0
                                ? given.target(d_, d_.horizon - 1, c) - centres[at_.target + c]
                                : 0;
    }
    for (const int k : team.indices(at_.one - at_.forecast)) {
      const int c = k % d_.inputs;
      own[at_.forecast + k] = loop_.model.measured[c] != 0
                                  ? given.expected_input(d_, k / d_.inputs, c) - centres[c]
                                  : 0;
    }
    if (team.leads()) own[at_.one] = 1;
    team.sync();
  }

  /// Returns false, and leaves the job open, if rounding errors stop the solver.
  template <class Team>
  DEEPCGS_HD bool solve(const Team& team, const CondensedView& problem) const {
    add_reference_changes(team, problem);
    if (at_.size > at_.shift) add_shift(team, problem);
    const int count = problem.compliance.rows;
    const int index = space_index();
    CondensedLoops::Header& header = all_.headers[index];
    double* own_bounds = all_.numbers + index * all_.numbers_each();
    const RowBounds bounds = bounds_in_force(team, problem, header.problem == &problem, own_bounds);
    ActiveSpace space(&header.space, own_bounds + 2 * all_.height,
                      all_.lists + index * all_.lists_each(), all_.height, all_.height);
    space.unconstrained = rows();
    const bool free = lie_within(team, rows(), bounds, count);
    if (free || header.problem != &problem) publish(team, &header, {&problem, region_, {}});
    Outcome outcome{Status::solved, Path::condensed};
    if (!free) {
      DualActiveSet<Team> solver(team, problem.compliance, bounds, space);
      outcome.status = solver.solve();
      outcome.pivots = solver.pivots();
      if (outcome.status == Status::numerical_error) return false;
    }
    for (const int k : team.indices(all_.predicting ? count : 0))
      readings()[at_.size + k] = free ? 0 : -space.multipliers[k];
    scale_and_shift(team, free ? rows() : space.z, problem.units, problem.origins, rows(),
                    d_.horizon * d_.inputs + d_.outputs);
    if (team.leads()) {
      loop_.view.batch.outcomes[loop_.job(region_).state] = outcome;
      loop_.job(region_).settled = true;
    }
    return true;
  }

 private:
  /// Returns the workspace that the region last had, or else one that no region in use has.
  DEEPCGS_HD int space_index() const {
    const int first = loop_.index * CondensedLoops::spaces_each(d_);
    int chosen = first;
    for (int space = first + CondensedLoops::spaces_each(d_) - 1; space >= first; --space) {
      const CondensedLoops::Header& header = all_.headers[space];
      if (header.problem != nullptr && header.region == region_) return space;
      if (header.problem == nullptr || loop_.job(header.region).matrix < 0) chosen = space;
    }
    return chosen;
  }

  template <class Team>
  DEEPCGS_HD void add_reference_changes(const Team& team, const CondensedView& problem) const {
    const StepInputs given = loop_.inputs(region_);
    const int p = d_.outputs;
    const int seen = (smaller(given.preview, d_.horizon) - 1) * p;
    if (!all_.predicting && !differ(team, given.reference, given.reference + p, seen)) return;
    double* changes = readings() + at_.changes;
    int first = seen;
    int last = 0;
    for (int c = 0; c < p; ++c) {
      const int known = loop_.model.referenced[c] != 0 ? seen : 0;
      for (const int time : team.indices(d_.horizon - 1)) {
        const int k = time * p + c;
        changes[k] = k < known ? given.target(d_, time, c) - given.target(d_, time + 1, c) : 0;
        if (changes[k] == 0) continue;
        first = smaller(first, k);
        last = larger(last, k + 1);
      }
    }
    first = -static_cast<int>(team.max(-first));
    last = static_cast<int>(team.max(last));
    if (first < last) {
      add_vectors(team, problem.gain, problem.gain_starts + at_.changes + first, last - first,
                  changes + first, problem.compliance.rows, rows());
    }
  }

  template <class Team>
  DEEPCGS_HD void add_shift(const Team& team, const CondensedView& problem) const {
    const Aim aim = loop_.aim(region_);
    const int count = at_.size - at_.shift;
    for (const int k : team.indices(all_.predicting ? count : 0))
      readings()[at_.shift + k] = aim.header.shifted ? aim.shift[k] : 0;
    if (aim.header.shifted)
      add_vectors(team, problem.gain, problem.gain_starts + at_.shift, count, aim.shift,
                  problem.compliance.rows, rows());
  }

  /// Returns the problem's own bounds if none of them depends on the step. Otherwise it updates a
  /// copy, which starts at `lower`. `copied` says that the copy already holds the constant bounds.
  template <class Team>
  DEEPCGS_HD RowBounds bounds_in_force(const Team& team, const CondensedView& problem, bool copied,
                                       double* lower) const {
    if (problem.moving_count == 0) return problem.bounds;
    double* upper = lower + all_.height;
    for (const int k : team.indices(copied ? 0 : padded(problem.compliance.rows))) {
      lower[k] = problem.bounds.lower[k];
      upper[k] = problem.bounds.upper[k];
    }
    team.sync();
    const TuningLayout at(d_);
    const double* limits = loop_.tuning.region(region_);
    for (const int k : team.indices(problem.moving_count)) {
      const int row = problem.moving[k];
      const int c = row % d_.inputs;
      const auto bound = [&](int rate) {
        if (loop_.model.measured[c] != 0) return readings()[at_.forecast + row];
        // If the rate limit and the bounds conflict, the bounds take priority.
        return clamped(loop_.last_input(c) + limits[rate + c], limits[at.u_min + c],
                       limits[at.u_max + c]) -
               problem.origins[row];
      };
      lower[row] = bound(at.du_min) / problem.units[row];
      upper[row] = bound(at.du_max) / problem.units[row];
    }
    team.sync();
    return {lower, upper, problem.bounds.weight, problem.bounds.tolerance};
  }

  const Loop& loop_;
  const Dimensions& d_;
  const CondensedLoops& all_;
  const Readings& at_;
  int region_;
};

/// Settles the open jobs of a loop that have a condensed form.
struct SettleStep {
  const ControlView& view;

  /// Returns whether no job is left open, and synchronises.
  template <class Team>
  DEEPCGS_HD bool operator()(const Team& team, int index) const {
    const Loop loop(view, index);
    bool all = true;
    for (int region = 0; region < loop.d.regions; ++region) {
      const CondensedJob job(loop, region);
      const CondensedView* problem = job.problem();
      if (problem == nullptr) {
        all = all && !loop.job(region).open();
        continue;
      }
      const int count = problem->compliance.rows;
      for (const int k : team.indices(count)) job.rows()[k] = 0;
      job.write_readings(team, *problem);
      add_vectors(team, problem->gain, problem->gain_starts, view.condensed.at.changes,
                  job.readings(), count, job.rows());
      all = job.solve(team, *problem) && all;
    }
    team.sync();
    return all;
  }
};

}  // namespace deepcgs::detail
