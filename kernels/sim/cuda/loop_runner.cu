#include "kernels/control/condensed_step.hpp"
#include "kernels/dense/cuda/block_products.cuh"
#include "kernels/sim/cuda/loop_runner.cuh"

namespace deepcgs::detail {
namespace {

template <class Task>
__device__ void perform(const Task& task, int loop) {
  task(BlockTeam{}, loop);
  __syncthreads();
}

/// Returns the stage that the step has reached.
__device__ int decide(const RunAhead& run, int loop, int step) {
  if (step > -run.simulation.d.t_ini) perform(BeginStep{run.control}, loop);
  if (step < 0) return RunAhead::kDecided;
  if (!SettleStep{run.control}(BlockTeam{}, loop)) return RunAhead::kStalled;
  perform(FinishStep{run.control}, loop);
  return RunAhead::kDecided;
}

__device__ void copy_state(const RunAhead& run, int loop, const double* from, double* to) {
  const Offset first = Offset{loop} * run.plants.states;
  for (const int i : BlockTeam::indices(run.plants.states)) to[first + i] = from[first + i];
}

__global__ void __launch_bounds__(kMaxTeam, 1) run_loops(const __grid_constant__ RunAhead run) {
  const auto loop = static_cast<int>(blockIdx.x);
  const bool outside_plant = run.stepper.kind == BuiltinStepper::kNone;
  int step = run.steps[loop];
  int stage = run.stages[loop];
  if (outside_plant && stage != RunAhead::kActuated)
    copy_state(run, loop, run.kept_states, run.plants.x);
  __syncthreads();
  while (true) {
    if (stage == RunAhead::kActuated) {
      perform(Observe{run.simulation}, loop);
      stage = run.simulation.endings[loop] == kRunning ? RunAhead::kReady : RunAhead::kEnded;
      publish(BlockTeam{}, run.steps + loop, ++step);
    }
    if (stage == RunAhead::kReady && step < run.until) stage = decide(run, loop, step);
    if (stage != RunAhead::kDecided) break;
    perform(Actuate{run.simulation}, loop);
    stage = RunAhead::kActuated;
    if (outside_plant) break;
    if (BlockTeam::leads()) run.stepper(run.plants, loop);
    __syncthreads();
  }
  if (outside_plant) copy_state(run, loop, run.plants.x, run.kept_states);
  if (BlockTeam::leads()) run.stages[loop] = stage;
}

}  // namespace

void launch_run_ahead(const Device& device, const RunAhead& run) {
  const NvtxRange range("condensed");
  device.select();
  // A thread takes two rows of a product.
  device.launch<run_loops>(dim3(run.plants.count), team_size(4 * run.control.condensed.height),
                           run);
}

}  // namespace deepcgs::detail
