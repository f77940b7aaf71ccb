#define DEEPCGS_FEW_INLINED

#include "kernels/base/cuda/warp_team.cuh"
#include "kernels/control/condensed_step.hpp"
#include "kernels/dense/cuda/block_products.cuh"
#include "kernels/sim/cuda/loop_runner.cuh"

namespace deepcgs::detail {
namespace {

template <class Team, class Task>
__device__ void perform(const Task& task, int loop) {
  task(Team{}, loop);
  Team::sync();
}

/// Returns the stage that the step has reached.
template <class Team>
__device__ int decide(const RunAhead& run, int loop, int step) {
  if (step > -run.simulation.d.t_ini) perform<Team>(BeginStep{run.control}, loop);
  if (step < 0) return RunAhead::kDecided;
  if (!SettleStep{run.control}(Team{}, loop)) return RunAhead::kStalled;
  perform<Team>(FinishStep{run.control}, loop);
  return RunAhead::kDecided;
}

template <class Team>
__device__ void copy_state(const RunAhead& run, int loop, const double* from, double* to) {
  const Offset first = Offset{loop} * run.plants.states;
  copy_entries(Team{}, from + first, to + first, run.plants.states);
}

/// Both kernels call one copy of the plants' code, which is long.
DEEPCGS_HD_CALLED void step_plant(const RunAhead& run, int loop) { run.stepper(run.plants, loop); }

template <class Team>
__global__ void __launch_bounds__(kMaxTeam, 1) run_loops(const __grid_constant__ RunAhead run) {
  const auto loop =
      static_cast<int>(Team::kAlone ? blockIdx.x * blockDim.x + threadIdx.x : blockIdx.x);
  if (loop >= run.plants.count) return;
  const bool outside_plant = run.stepper.kind == BuiltinStepper::kNone;
  int step = run.steps[loop];
  int stage = run.stages[loop];
  if (outside_plant && stage != RunAhead::kActuated)
    copy_state<Team>(run, loop, run.kept_states, run.plants.x);
  Team::sync();
  while (true) {
    if (stage == RunAhead::kActuated) {
      if (run.simulation.user_metrics.instruction_count > 0)
        perform<Team>(UpdateMetrics{run.simulation}, loop);
      perform<Team>(Observe{run.simulation}, loop);
      stage = run.simulation.endings[loop] == kRunning ? RunAhead::kReady : RunAhead::kEnded;
      publish(Team{}, run.steps + loop, ++step);
    }
    if (stage == RunAhead::kReady && step < run.until) stage = decide<Team>(run, loop, step);
    if (stage != RunAhead::kDecided) break;
    perform<Team>(Actuate{run.simulation}, loop);
    stage = RunAhead::kActuated;
    if (outside_plant) break;
    if (Team::leads()) step_plant(run, loop);
    Team::sync();
  }
  if (outside_plant) copy_state<Team>(run, loop, run.plants.x, run.kept_states);
  if (Team::leads()) run.stages[loop] = stage;
}

}  // namespace

void launch_run_ahead(const Device& device, const RunAhead& run) {
  const NvtxRange range("condensed");
  device.select();
  const int count = run.plants.count;
  const int height = run.control.condensed.height;
  // With fewer loops than a warp for each multiprocessor, single threads would leave some idle.
  const int warp = WarpTeam::kSize;
  if (height <= RunAhead::kMostRowsOfThread && count >= warp * device.multiprocessors())
    return device.launch<run_loops<ThreadTeam>>(dim3((count + warp - 1) / warp), warp, run);
  // The team is sized so that each thread computes two rows of a product.
  device.launch<run_loops<BlockTeam>>(dim3(count), team_size(4 * height), run);
}

}  // namespace deepcgs::detail
