#include "src/control/live_loop.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace deepcgs::detail {

LiveLoop::LiveLoop(Backend& backend, const Program& program, const SolverSettings& settings,
                   std::span<const double> tuning)
    : backend_(&backend),
      d_(program.dimensions()),
      deviations_(program.bank().scales.deviation.tail(d_.outputs)),
      batch_(program.make_loops(backend, settings, 1, true)),
      readings_(backend, (d_.horizon + 1) * (d_.inputs + d_.outputs) + d_.external_signals),
      report_(backend, 1),
      state_(LoopState::size(d_)) {
  batch_->set_tunings(tuning, {});
}

void LiveLoop::restart() {
  batch_->restart();
  prediction_.resize(0, 0);
}

void LiveLoop::take(std::span<const double> readings, int step, const double* column_weights) {
  readings_.write(readings);
  double* u = readings_.data();
  const double* signals = u + d_.inputs + d_.outputs;
  const double* reference = signals + d_.external_signals;
  const double* forecast =
      readings.size() == readings_.size() ? reference + Offset{d_.horizon} * d_.outputs : nullptr;
  LoopPorts ports{
      u, u + d_.inputs, report_.data(), reference, signals, forecast, 0, kWholePreview, step};
  ports.column_weights = column_weights;
  batch_->step(ports, 1);
}

Step LiveLoop::step(std::span<const double> readings, std::span<const double> column_weights) {
  if (column_weights_.size() < column_weights.size())
    column_weights_ = {*backend_, column_weights.size()};
  if (!column_weights.empty()) column_weights_.write(column_weights);
  take(readings, 0, column_weights.empty() ? nullptr : column_weights_.data());
  StepReport report;
  report_.read({&report, 1});
  batch_->states().read(state_);
  const LoopState state(state_.data(), d_);
  const auto plan = Eigen::MatrixXd::Map(state.plan, d_.inputs, d_.horizon);
  if (!report.fallback)
    prediction_ = batch_->read_prediction();
  else if (prediction_.size() > 0)
    prediction_.topRows(d_.horizon - 1) = prediction_.bottomRows(d_.horizon - 1).eval();
  const auto y = Eigen::RowVectorXd::Map(&readings[d_.inputs], d_.outputs);
  Step step{plan.col(0),
            report.status,
            report.fallback,
            report.iterations,
            report.region,
            report.from_region,
            report.blend,
            static_cast<Trend>(report.trend),
            report.path,
            plan.transpose(),
            prediction_.size() > 0 ? prediction_ : y.replicate(d_.horizon, 1),
            report.mismatch};
  add_diagnostics(state, step);
  return step;
}

void LiveLoop::add_diagnostics(const LoopState& state, Step& step) const {
  const int m = d_.inputs;
  const int p = d_.outputs;
  step.rejected.resize(p);
  for (int c = 0; c < p; ++c) step.rejected[c] = state.sensors[c].bridged > 0;
  step.frozen = Eigen::ArrayXd::Map(state.frozen, p) != 0;
  step.rejected_inputs = Eigen::ArrayXd::Map(state.replaced, m) != 0;
  step.load = deviations_.cwiseProduct(Eigen::VectorXd::Map(state.load, p));
  step.error = Eigen::VectorXd::Map(state.error, p);
  step.target_u = Eigen::VectorXd::Map(state.target, m);
  step.target_y = Eigen::VectorXd::Map(state.target + m, p);
  if (!state.scalars.has_target) {
    step.target_u.setConstant(NAN);
    step.target_y.setConstant(NAN);
  }
  for (int k = 0; k < m + p; ++k) {
    if (state.limited[k] != 0)
      step.limited.push_back(fmt::format("{}_{}[{}]", k < m ? 'u' : 'y',
                                         state.limited[k] < 0 ? "min" : "max", k < m ? k : k - m));
  }
}

SavedLoop LiveLoop::save() const {
  SavedLoop saved;
  std::vector<double> copy = batch_->states().to_vector();
  LoopState(copy.data(), d_).for_each_member(d_, [&](const char* name, auto* values, int count) {
    saved[name].assign(values, values + count);
  });
  if (prediction_.size() > 0)
    saved["prediction"].assign(prediction_.data(), prediction_.data() + prediction_.size());
  batch_->save_data(saved);
  return saved;
}

void LiveLoop::restore(const SavedLoop& saved) {
  std::vector<double> copy(state_.size());
  const LoopState state(copy.data(), d_);
  state.for_each_member(d_, [&]<class T>(const char* name, T* values, int count) {
    for (const double value : saved_part(saved, name, count)) {
      const bool fits = std::is_floating_point_v<T> || std::abs(value) <= 1e9;
      *values++ = static_cast<T>(fits ? value : -1);
    }
  });
  for (const int region : {state.scalars.regions.home, state.scalars.regions.target})
    require_index(region, d_.regions, "the loop's state names region", "regions");
  require_index(state.scalars.trend, kTrendSlices, "the loop's state names trend", "trends");
  const auto served = Eigen::ArrayXd::Map(state.served, d_.history());
  if (!(served >= -1 && served < d_.regions * d_.slices).all() ||
      (state.scalars.expecting && served[d_.history() - 1] < 0))
    throw InputError("the loop's state names a slice that this controller does not have");
  const std::span<const double> prediction =
      saved_part(saved, "prediction", Offset{d_.horizon} * d_.outputs);
  prediction_ =
      Eigen::MatrixXd::Map(prediction.data(), prediction.empty() ? 0 : d_.horizon, d_.outputs);
  batch_->restore_data(saved);
  batch_->states().write(copy);
}

}  // namespace deepcgs::detail
