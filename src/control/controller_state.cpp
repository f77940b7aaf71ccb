#include "src/control/controller_state.hpp"

#include "src/control/setup/tuning.hpp"

namespace deepcgs::detail {
namespace {

/// A reference is within the data if it is beyond them by less than this share of their range.
constexpr double kRangeMargin = 0.05;

}  // namespace

std::shared_ptr<const Program> ControllerState::program_for(const Needs& needs) const {
  return program && program->needs() == needs ? program : make_program(bank, options, needs);
}

std::unique_ptr<LiveLoop> ControllerState::make_loop() const {
  const Dimensions& d = bank->d;
  const std::size_t size = (d.t_ini + d.horizon) * (d.inputs + d.outputs) + d.external_signals;
  auto made = std::make_unique<LiveLoop>(
      LiveLoop{program->make_loops(*backend, options.solver, 1), Buffer<double>(*backend, size),
               Buffer<double>(*backend, d.inputs), Buffer<StepReport>(*backend, 1)});
  made->batch->keep_predictions();
  made->batch->set_tunings(flat_tuning);
  if (loop) made->batch->recall(loop->batch->memory());
  return made;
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
  if (!gpu && wanted.needs() == program->needs()) return work(*planner);
  work(*wanted.make_planner(gpu ? *gpu : *backend, options.solver));
}

void ControllerState::adopt(std::vector<Tuning> new_tunings) {
  std::vector<double> flat = flatten(new_tunings, schedule, bank->d);
  require_supported(options.method, bank->d, LoopTuning{flat.data(), bank->d}.region(0));
  Needs needs(bank->d);
  needs.include_all(bank->d, flat);
  const std::shared_ptr<const Program> next = program_for(needs);
  tunings = std::move(new_tunings);
  flat_tuning = std::move(flat);
  if (next != program) {
    program = next;
    planner = program->make_planner(*backend, options.solver);
    if (loop) loop = make_loop();
  }
  if (loop) loop->batch->set_tunings(flat_tuning);
  // A step with a deadline has no time to set its loop up.
  if (!loop && options.solver.accuracy == Accuracy::fast && is_finite(options.solver.time_limit))
    loop = make_loop();
}

void ControllerState::look_ahead(const Eigen::VectorXd& u, const Eigen::VectorXd& y, Step& step) {
  const Dimensions& d = bank->d;
  if (step.fallback && prediction.size() > 0)
    prediction.topRows(d.horizon - 1) = prediction.bottomRows(d.horizon - 1).eval();
  loop->batch->read_plan(step.plan, prediction);
  step.prediction = prediction;
  if (prediction.size() == 0) step.prediction = y.transpose().replicate(d.horizon, 1);
  step.mismatch = watch.observe(u, y);
  if (!step.fallback)
    watch.expect(step.region * d.slices + (d.slices > 1 ? static_cast<int>(step.trend) : 0),
                 step.plan, prediction);

  const double* weights = LoopTuning{flat_tuning.data(), d}.region(step.region);
  const auto reference = Eigen::MatrixXd::Map(&readings[d.external_signals], d.outputs, d.horizon);
  for (int c = 0; c < d.outputs; ++c) {
    if (weights[Offset{c} * (d.outputs + 1)] == 0 || bank->relative[c] != 0) continue;
    const double low = bank->scales.low[d.inputs + c];
    const double high = bank->scales.high[d.inputs + c];
    const double margin = kRangeMargin * (high - low);
    step.extrapolating = step.extrapolating || reference.row(c).minCoeff() < low - margin ||
                         reference.row(c).maxCoeff() > high + margin;
  }
}

std::vector<std::vector<double>> ControllerState::loop_state() const {
  return {u_window,
          y_window,
          loop ? loop->batch->memory() : std::vector<double>(),
          {prediction.data(), prediction.data() + prediction.size()},
          watch.memory()};
}

void ControllerState::restore_loop(const std::vector<std::vector<double>>& parts) {
  enum Part { kInputs, kOutputs, kBatch, kPrediction, kWatch, kParts };
  const Dimensions& d = bank->d;
  const auto rows = [&](Part part, long all) { return parts[part].empty() ? 0 : all; };
  if (parts.size() != kParts || std::ssize(parts[kInputs]) != rows(kInputs, d.t_ini) * d.inputs ||
      std::ssize(parts[kOutputs]) != rows(kInputs, d.t_ini) * d.outputs ||
      std::ssize(parts[kPrediction]) != rows(kPrediction, d.horizon) * d.outputs)
    throw InputError("the loop's state does not fit this controller");
  u_window = parts[kInputs];
  y_window = parts[kOutputs];
  prediction =
      Eigen::MatrixXd::Map(parts[kPrediction].data(), rows(kPrediction, d.horizon), d.outputs);
  watch.recall(parts[kWatch]);
  if (parts[kBatch].empty()) return;
  if (!loop) loop = make_loop();
  loop->batch->recall(parts[kBatch]);
}

}  // namespace deepcgs::detail
