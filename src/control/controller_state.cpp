#include "src/control/controller_state.hpp"

#include <fmt/format.h>

#include "src/control/methods/step_gradient.hpp"
#include "src/control/setup/column_weights.hpp"
#include "src/control/setup/constraints.hpp"
#include "src/control/setup/tuning.hpp"

namespace deepcgs::detail {
namespace {

/// A reference counts as within the data if it exceeds their range by less than this fraction of
/// the range.
constexpr double kRangeMargin = 0.05;

}  // namespace

std::shared_ptr<const Program> ControllerState::program_for(const RequiredRows& required) const {
  if (program && program->required() == required) return program;
  if (!spare_program || spare_program->required() != required)
    spare_program = make_program(bank, options, required);
  return spare_program;
}

PosedQuery ControllerState::pose(const Query& query, const std::string& where,
                                 RequiredRows& required) const {
  Dimensions d = program->dimensions();
  std::vector<double> own;
  if (query.tuning) {
    d.constraints = std::max(d.constraints, static_cast<int>(query.tuning->constraints.size()));
    own = flatten(*query.tuning, d, where);
    require_supported(options, d, own);
  }
  PosedQuery posed = pose_query(*bank, query, std::move(own), loop_tuning());
  if (query.tuning) required.include(d, posed.tuning.data(), posed.region);
  if (query.forecast.size() > 0) append_forecast(query.forecast, options, d.inputs, posed.forecast);
  if (query.column_weights.size() > 0) {
    require_own_columns(options, "column_weights");
    posed.column_weights = weights_of_slice(*bank, posed.matrix, query.column_weights, where);
    required.column_weights = true;
  }
  return posed;
}

const Optimum& ControllerState::optimum_of(const Plan& plan, std::size_t index) const {
  if (plan.optimum == nullptr || &plan.optimum->program->bank() != bank.get())
    throw InputError(fmt::format("plan {} (from 0) is not from this controller's solve", index));
  return *plan.optimum;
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
  Dimensions d = bank->d;
  d.constraints = most_constraints(new_tunings);
  std::vector<double> flat = flatten(new_tunings, schedule, d);
  for (int region = 0; region < d.regions; ++region)
    require_supported(options, d,
                      {LoopTuning{flat.data(), d}.region(region),
                       static_cast<std::size_t>(TuningLayout(d).size)});
  RequiredRows required(d, flat);
  required.column_weights = steps_weigh_columns;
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
  const double* tuning = loop_tuning().region(region);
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
