// The methods that inspect a Controller: its data, a step's QP, the multipliers and the weights.

#include <fmt/format.h>

#include "kernels/control/schedule.hpp"
#include "src/control/controller_state.hpp"
#include "src/control/methods/query_poser.hpp"
#include "src/control/methods/step_gradient.hpp"
#include "src/control/setup/tuning.hpp"

namespace deepcgs {
namespace {

/// Returns a Hankel block with a column for each window. The column holds `count` samples of the
/// given channels, starting at row `first_row` of the window.
Eigen::MatrixXd block_of(const detail::WindowSet& set, int first_row, int count, int first_channel,
                         int channels) {
  Eigen::MatrixXd block(count * channels, set.columns());
  for (int j = 0; j < set.columns(); ++j) {
    Eigen::MatrixXd::Map(&block(0, j), channels, count) =
        set.samples.block(set.times[j] + first_row, first_channel, count, channels).transpose();
  }
  return block;
}

/// Returns the loop's latest scheduling signals, and the region in force.
std::pair<Eigen::VectorXd, int> place_of_loop(const detail::ControllerState& state) {
  const detail::Dimensions& d = state.program->dimensions();
  if (state.loop) {
    std::vector<double> copy = state.loop->batch().states().to_vector();
    const detail::LoopState loop(copy.data(), d);
    if (loop.scalars.started)
      return {Eigen::VectorXd::Map(loop.rho, d.signals), loop.scalars.regions.target};
  }
  throw InputError(
      "no step has placed the loop in a region yet; take one, or give the scheduling signals");
}

}  // namespace

HankelBlocks Controller::hankel(int region, Trend trend) const {
  if (method() == Method::arx)
    throw InputError("the method arx fits a model to the data, and has no Hankel matrix");
  const detail::Bank& bank = *state_->bank;
  const detail::Dimensions& d = bank.d;
  detail::require_index(region, d.regions, "region is", "regions");
  if (d.slices == 1 && trend != Trend::hold)
    throw InputError("trend is given, but the schedule has no trend_output");
  const int slice = region * d.slices + (d.slices > 1 ? static_cast<int>(trend) : 0);
  const detail::WindowSet& set = bank.slices[slice];
  HankelBlocks blocks{block_of(set, 0, d.t_ini, 0, d.inputs),
                      block_of(set, 0, d.t_ini, d.inputs, d.outputs),
                      block_of(set, d.t_ini, d.horizon, 0, d.inputs),
                      block_of(set, d.t_ini, d.horizon, d.inputs, d.outputs),
                      {},
                      {}};
  for (const detail::WindowPlace place : bank.places[slice]) {
    blocks.record.push_back(place.record);
    blocks.row.push_back(place.start);
  }
  return blocks;
}

StandardQp Controller::program(const Query& query) const {
  detail::RequiredRows required = state_->program->required();
  const detail::PosedQuery posed = state_->pose(query, "", required);
  std::optional<StandardQp> qp = state_->program_for(required)->standard_qp(posed);
  if (!qp) throw InputError("method rokdeepc solves no QP, so it has no program to show");
  return *std::move(qp);
}

Multipliers Controller::multipliers(const Plan& plan) const {
  using detail::RowKind;
  if (method() == Method::rokdeepc)
    throw InputError("method rokdeepc solves no QP, so its plans have no multipliers");
  const detail::Optimum& optimum = state_->optimum_of(plan, 0);
  detail::QueryPoser poser(*optimum.program);
  const detail::ControllerModel& model = poser.model();
  const detail::Dimensions& d = model.d;
  const detail::TuningLayout at(d);
  const detail::Frame frame = poser.frame(optimum.query);
  const detail::Formulation formulation(model, frame);
  const auto zeros = [](int rows, int columns) { return Eigen::MatrixXd::Zero(rows, columns); };
  Multipliers found{zeros(d.horizon, d.inputs),  zeros(d.horizon, d.inputs),
                    zeros(d.horizon, d.outputs), zeros(d.horizon, d.constraints),
                    zeros(d.t_ini, d.inputs),    zeros(d.t_ini, d.outputs)};
  for (int i = 0; i < std::ssize(optimum.program->roles()); ++i) {
    const detail::RowRole role = model.roles[i];
    const auto [kind, c, time] = role;
    double value = optimum.multiplier[i];
    if (kind == RowKind::past_input || kind == RowKind::past_output) {
      // A squared penalty has no bound, so its slope takes the place of the multiplier.
      const detail::Formulation::Term term = formulation.row_term(role);
      value += term.linear + term.diagonal * optimum.x[i];
    }
    if (kind == RowKind::constraint) found.constraints(time, c) = value;
    if (kind == RowKind::past_input) found.u_ini(time, c) = value / frame.unit[c];
    if (kind == RowKind::past_output) found.y_ini(time, c) = value / frame.unit[d.inputs + c];
    if (kind == RowKind::output) found.y(time, c) = value / frame.unit[d.inputs + c];
    if (kind == RowKind::input_change) found.du(time, c) = value / frame.unit[c];
    if (kind == RowKind::input && model.measured[c] == 0) {
      const int option = formulation.binding_option(role, value > 0);
      (option == at.du_min || option == at.du_max ? found.du : found.u)(time, c) =
          value / frame.unit[c];
    }
  }
  return found;
}

Tuning Controller::weights_in_force(const Eigen::VectorXd& scheduling_signals) const {
  const detail::LoopTuning tuning = state_->loop_tuning();
  const detail::Dimensions& d = tuning.d;
  if (scheduling_signals.size() > 0 &&
      (scheduling_signals.size() != d.signals || !scheduling_signals.allFinite()))
    throw InputError(
        fmt::format("the schedule has {} signals, so give {} finite values", d.signals, d.signals));
  if (d.regions == 1) return state_->tunings.front();
  const detail::Cells cells = state_->bank->regions.cells();
  const auto [rho, region] =
      scheduling_signals.size() > 0
          ? std::pair(scheduling_signals, detail::locate(cells, scheduling_signals))
          : place_of_loop(*state_);
  std::vector<double> shares(d.regions);
  detail::write_band_shares(cells, rho.data(), tuning.band(), d.regions, shares.data());
  if (!detail::shares_band(shares.data(), d.regions, region)) return state_->tunings[region];
  const detail::TuningLayout at(d);
  std::vector<double> blended(at.size);
  detail::blend_tunings(detail::SerialTeam{}, tuning, shares.data(), blended.data());
  at.for_each_entry(detail::SerialTeam{}, [&, own = tuning.region(region)](detail::TuningKind kind,
                                                                           int i, int /*channel*/) {
    if (kind != detail::TuningKind::weight) blended[i] = own[i];
  });
  Tuning in_force = detail::unflatten(std::move(blended), d);
  in_force.constraints = state_->tunings[region].constraints;
  return in_force;
}

}  // namespace deepcgs
