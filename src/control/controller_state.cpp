#include "src/control/controller_state.hpp"

#include "src/control/setup/tuning.hpp"

namespace deepcgs::detail {
namespace {

/// A reference is within the data if it is beyond them by less than this fraction of their range.
constexpr double kRangeMargin = 0.05;

}  // namespace

std::shared_ptr<const Program> ControllerState::program_for(const RequiredRows& required) const {
  return program && program->required() == required ? program
                                                    : make_program(bank, options, required);
}

LiveLoop& ControllerState::live_loop() {
  if (!loop) loop = std::make_unique<LiveLoop>(*backend, *program, options.solver, flat_tuning);
  return *loop;
}

void ControllerState::with_planner(const Program& wanted, std::size_t instances,
                                   const std::function<ProbeResult(Planner&, int)>& probe,
                                   const std::function<void(Planner&)>& work) const {
  const auto workload = [&] {
    if (!wanted.runs_on_device()) return Workload{static_cast<double>(instances)};
    return solves(instances, *backend, [&](Backend& probed, int count) {
      return probe(*wanted.make_planner(probed, options.solver), count);
    });
  };
  const std::unique_ptr<Backend> gpu =
      instances > 1 ? gpu_if_faster(*backend, workload, options.solver) : nullptr;
  if (!gpu && wanted.required() == program->required()) return work(*planner);
  work(*wanted.make_planner(gpu ? *gpu : *backend, options.solver));
}

void ControllerState::adopt(std::vector<Tuning> new_tunings) {
  std::vector<double> flat = flatten(new_tunings, schedule, bank->d);
  for (int region = 0; region < bank->d.regions; ++region)
    require_supported(options, bank->d, LoopTuning{flat.data(), bank->d}.region(region));
  const RequiredRows required(bank->d, flat);
  const std::shared_ptr<const Program> next = program_for(required);
  tunings = std::move(new_tunings);
  flat_tuning = std::move(flat);
  if (next != program) {
    program = next;
    planner = program->make_planner(*backend, options.solver);
    if (const std::unique_ptr<LiveLoop> old = std::move(loop)) live_loop().restore(old->save());
  }
  if (loop) loop->batch().set_tunings(flat_tuning, {});
  // A step with a deadline has no time to set its loop up.
  if (options.solver.accuracy == Accuracy::fast && is_finite(options.solver.time_limit))
    live_loop();
}

bool ControllerState::extrapolates(const double* reference, int region) const {
  const Dimensions& d = bank->d;
  const double* tuning = LoopTuning{flat_tuning.data(), d}.region(region);
  for (int c = 0; c < d.outputs; ++c) {
    if (!TuningLayout(d).weighs_output(tuning, c) || bank->relative[c] != 0) continue;
    const auto targets = Eigen::MatrixXd::Map(reference, d.outputs, d.horizon).row(c);
    const double low = bank->scales.low[d.inputs + c];
    const double high = bank->scales.high[d.inputs + c];
    const double margin = kRangeMargin * (high - low);
    if (targets.minCoeff() < low - margin || targets.maxCoeff() > high + margin) return true;
  }
  return false;
}

}  // namespace deepcgs::detail
