#pragma once

// The condensed path of one loop, on one block.

#include "kernels/control/condensed_loops.hpp"
#include "kernels/solver/condensed/cuda/block_solver.cuh"

namespace deepcgs::detail {

/// The workspace that the region last had, or else one that no region in use has.
__device__ inline int space_for(const CondensedLoops& loops, int loop, int region) {
  const Dimensions& d = loops.control.program.d;
  const int first = loop * CondensedLoops::spaces_each(d);
  int chosen = first;
  for (int space = first + CondensedLoops::spaces_each(d) - 1; space >= first; --space) {
    const CondensedSpaces::Header header = loops.spaces.headers[space];
    if (header.problem != nullptr && header.region == region) return space;
    if (header.problem == nullptr ||
        loops.control.batch.jobs[loop * d.regions + header.region].matrix < 0)
      chosen = space;
  }
  return chosen;
}

__device__ inline bool has_own_weights(const Dimensions& d, const Situation& now) {
  if (now.weights == now.limits) return true;
  bool differs = false;
  for (const int k : BlockTeam::share(TuningLayout(d).weights))
    differs = differs || now.weights[k] != now.limits[k];
  return BlockTeam::max(differs ? 1 : 0) == 0;
}

__device__ inline void take_readings(const ProgramView& program, const Situation& now,
                                     const CondensedView& problem,
                                     const BlockCondensedSolver& solver) {
  write_readings(BlockTeam{}, program.d, now, solver.readings());
  for (const int k : BlockTeam::share(problem.moving_count)) {
    const int row = problem.moving[k];
    const Formulation::Term term =
        Formulation(program, now).row_term(program.roles[problem.rows[row]]);
    solver.lower()[row] = term.lower;
    solver.upper()[row] = term.upper;
  }
  __syncthreads();
}

/// Settles the loop's open jobs where it can, and returns whether that was all of them.
/// Synchronises after.
__device__ inline bool settle_condensed(const CondensedLoops& loops, int loop) {
  const ControlView& view = loops.control;
  const Dimensions& d = view.program.d;
  bool all = true;
  for (int region = 0; region < d.regions; ++region) {
    Job& job = view.batch.jobs[loop * d.regions + region];
    if (!job.open()) continue;
    const CondensedView* problem = loops.problems[job.state];
    const Situation now = view.situation(loop, region);
    if (problem == nullptr || !has_own_weights(d, now)) {
      all = false;
      continue;
    }
    const int space = space_for(loops, loop, region);
    BlockCondensedSolver solver(loops.spaces, space, problem);
    if (BlockTeam::leads()) loops.spaces.headers[space].region = region;
    take_readings(view.program, now, *problem, solver);
    if (!solver.solve(loops.tolerances)) {
      all = false;
      continue;
    }
    const Solution solution = view.batch.solution(job.state);
    for (const int k : BlockTeam::share(problem->count)) {
      solution.x()[problem->rows[k]] = solver.z()[k];
      solution.multiplier()[problem->rows[k]] = solver.multiplier(k);
    }
    if (BlockTeam::leads()) {
      view.batch.outcomes[job.state] = {Status::solved, Path::condensed, 0, solver.pivots()};
      job.settled = true;
    }
  }
  __syncthreads();
  return all;
}

}  // namespace deepcgs::detail
