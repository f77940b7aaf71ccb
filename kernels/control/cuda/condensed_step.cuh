#pragma once

// The condensed path of one loop, on one block.

#include "kernels/control/condensed_loops.hpp"
#include "kernels/solver/condensed/cuda/block_solver.cuh"

namespace deepcgs::detail {

/// The workspace that the region last had, or else one that no region in use has.
__device__ inline int space_for(const CondensedLoops& loops, int loop, int region) {
  const Dimensions& d = loops.control.model.d;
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

__device__ inline void take_readings(const ControllerModel& model, const Frame& frame,
                                     const CondensedView& problem,
                                     const BlockCondensedSolver& solver) {
  for (const int k : BlockTeam::indices(reading_count(model.d)))
    solver.readings()[k] = frame.readings()[k];
  for (const int k : BlockTeam::indices(problem.moving_count)) {
    const int row = problem.moving[k];
    const Formulation::Term term =
        Formulation(model, frame).row_term(model.roles[problem.rows[row]]);
    solver.lower()[row] = term.lower;
    solver.upper()[row] = term.upper;
  }
  __syncthreads();
}

/// Settles the loop's open jobs where it can, and returns whether that was all of them.
/// Synchronises after.
__device__ inline bool settle_condensed(const CondensedLoops& loops, int loop) {
  const ControlView& view = loops.control;
  const Dimensions& d = view.model.d;
  bool all = true;
  for (int region = 0; region < d.regions; ++region) {
    Job& job = view.batch.jobs[loop * d.regions + region];
    if (!job.open()) continue;
    const CondensedView* problem = loops.problems[job.state];
    const Frame frame = Loop(view, loop).frame(region);
    if (problem == nullptr || *frame.blended != 0) {
      all = false;
      continue;
    }
    const int space = space_for(loops, loop, region);
    BlockCondensedSolver solver(loops.spaces, space, problem);
    if (BlockTeam::leads()) loops.spaces.headers[space].region = region;
    take_readings(view.model, frame, *problem, solver);
    if (!solver.solve(loops.tolerances)) {
      all = false;
      continue;
    }
    const Solution solution = view.batch.solution(job.state);
    const int rows = problem->count - d.outputs;
    for (const int c : BlockTeam::indices(d.outputs)) frame.first_outputs[c] = solver.z()[rows + c];
    for (const int k : BlockTeam::indices(rows)) {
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
