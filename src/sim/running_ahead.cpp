// The host's side of closed loops that each advance at their own pace on a GPU. A loop stalls at a
// step that the GPU's fused kernel cannot finish, and the host then has the full solver finish it.

#include <algorithm>

#include "kernels/base/deadline.hpp"
#include "kernels/base/interrupt.hpp"
#include "kernels/sim/run_ahead.hpp"
#include "src/sim/builtin_plants.hpp"
#include "src/sim/closed_loops.hpp"

namespace deepcgs::detail {

void ClosedLoops::complete_stalled_steps(std::span<const int> steps, std::span<int> stages) {
  std::vector<int> masks(masks_.size());
  bool audited = false;
  for (int loop = 0; loop < std::ssize(steps); ++loop) {
    masks[loop] = stages[loop] != RunAhead::kStalled ? 1 : 0;
    if (masks[loop] != 0) continue;
    stages[loop] = RunAhead::kDecided;
    if (const Offset turn = audit_turn(steps[loop]); turn >= 0 && host_audits_[turn + loop] != 0) {
      masks[capacity_ + loop] = 1;
      audited = true;
    }
  }
  masks_.write(masks);
  clocks_.write(stages, capacity_);
  LoopPorts ports = ports_at(0);
  ports.steps = clocks_.data();
  ports.stopped = masks_.data();
  ports.audits = audited ? masks_.data() + capacity_ : nullptr;
  controllers_->on_device()->complete_step(ports, static_cast<int>(steps.size()));
}

Offset ClosedLoops::run_ahead(int first, int last, int count, const Observer& observer) {
  RunAhead run{controllers_->on_device()->view(),
               view_,
               plant_batch(count),
               builtin_stepper_of(plant_),
               kept_states_.data(),
               clocks_.data(),
               clocks_.data() + capacity_,
               last};
  run.control.ports = ports_at(0);
  run.plants.steps = run.simulation.steps = run.control.ports.steps = clocks_.data();
  std::vector<int> clocks(clocks_.size(), RunAhead::kReady);
  const std::span steps = std::span(clocks).first(count);
  const std::span stages = std::span(clocks).subspan(capacity_, count);
  int slowest = first;
  if (first == 0) {
    std::ranges::fill(steps, slowest = -view_.d.t_ini);
    clocks_.write(clocks);
  }
  Stopwatch watch;
  // A user's plant has its own kernel, so its loops need a launch for each step. Stalled loops are
  // idle until the host looks at them. The host therefore looks after only two launches if there
  // was a stall, and lengthens the interval while there is none.
  for (int launches = last - slowest + 1, told = first; told < last;) {
    poll_interrupt();
    backend_->run_ahead(run);
    for (int k = 1; run.stepper.kind == BuiltinStepper::kNone; ++k) {
      backend_->step_plants(plant_, run.plants);
      if (k >= std::min(launches, last - slowest + 1)) break;
      backend_->run_ahead(run);
    }
    clocks_.read(clocks);
    slowest = last;
    for (int loop = 0; loop < count; ++loop) {
      if (stages[loop] != RunAhead::kEnded) slowest = std::min(slowest, steps[loop]);
    }
    const bool stalled = std::ranges::count(stages, RunAhead::kStalled) > 0;
    if (stalled) complete_stalled_steps(steps, stages);
    launches = stalled ? 2 : std::min(4 * launches, last - first + 1);
    if (slowest <= told) continue;
    const double seconds = watch.seconds();
    count_steps(seconds, seconds, slowest - told);
    for (int k = told; observer && k < slowest; ++k) observer(seconds / (slowest - told));
    told = slowest;
    watch = {};
  }
  return count - std::ranges::count(stages, RunAhead::kEnded);
}

}  // namespace deepcgs::detail
