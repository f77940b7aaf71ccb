// Finds a loop's margins by running it, without noise, on a grid of gains and delays.

#include "src/design/margins.hpp"

#include <algorithm>
#include <utility>

#include "deepcgs/design.hpp"
#include "src/control/controller_state.hpp"
#include "src/control/methods/local_models.hpp"
#include "src/control/setup/tuning.hpp"
#include "src/design/trial.hpp"
#include "src/sim/fitted_plant.hpp"

namespace deepcgs {
namespace detail {
namespace {

/// The gains are spaced geometrically, with kGainsInOctave steps for each doubling, and
/// kGainsEachWay steps on each side of 1.
constexpr int kGainsInOctave = 16;
constexpr int kGainsEachWay = 3 * kGainsInOctave;
constexpr int kMostDelay = 32;
/// A run has three equal parts. Each lasts kPartSamples samples or kPartWindows past windows,
/// whichever is longer.
constexpr int kPartSamples = 600;
constexpr int kPartWindows = 12;
/// A loop settles if its input moves in the last part are at most kDecay times those in the middle
/// part, or kRoundingMoves times those in the first.
constexpr double kDecay = 0.95;
constexpr double kRoundingMoves = 1e-7;

double gain_at(int step) { return std::exp2(static_cast<double>(step) / kGainsInOctave); }

/// Returns a bank that holds only one slice. It keeps the scales of the whole bank, so that the
/// weights keep their meaning.
std::shared_ptr<const Bank> bank_of_slice(const Bank& whole, int slice) {
  const auto bank = std::make_shared<Bank>(whole);
  bank->d = {whole.d.inputs, whole.d.outputs, whole.d.t_ini, whole.d.horizon};
  bank->d.filtered = whole.d.filtered;
  bank->regions = RegionMap({});
  bank->signal_sources.clear();
  bank->trend_output = -1;
  bank->slices = {whole.slices[slice]};
  bank->miss_limits = {whole.miss_limits[slice]};
  return bank;
}

Plant model_of(const Bank& bank, double ridge) {
  const ChannelScales& scales = bank.scales;
  FittedPlant fitted{bank.d.t_ini,
                     numbered("u", bank.d.inputs),
                     numbered("y", bank.d.outputs),
                     {scales.mean.begin(), scales.mean.end()},
                     {scales.deviation.begin(), scales.deviation.end()}};
  fitted.add_model({fit_predictor(bank, 0, ridge)});
  return fitted.plant();
}

/// Returns a loop for each gain in ascending order, and then one for each delay from 1 sample up.
std::vector<LoopStart> grid_of(const LoopStart& nominal, const Bank& bank) {
  std::vector<LoopStart> starts;
  for (int step = -kGainsEachWay; step <= kGainsEachWay; ++step)
    starts.emplace_back(nominal).parameters[FittedPlant::kGain] = gain_at(step);
  for (int delay = 1; delay <= kMostDelay; ++delay)
    delay_inputs(delay, bank.measured, starts.emplace_back(nominal));
  return starts;
}

/// Returns whether each loop settles. The loops are those of grid_of() if `whole_grid` is true, and
/// otherwise the nominal loop alone.
std::vector<bool> settling_loops(const ControllerState& state, int slice, bool whole_grid) {
  const std::shared_ptr<const Bank> bank = bank_of_slice(*state.bank, slice);
  const Dimensions& d = bank->d;
  Tuning unbounded = state.tunings[slice / state.bank->d.slices];
  unbounded.u_min = unbounded.du_min = unbounded.y_min = -kInfinity;
  unbounded.u_max = unbounded.du_max = unbounded.y_max = kInfinity;
  unbounded.constraints.clear();
  const std::vector<double> tuning = flatten({unbounded}, Schedule(), d);
  ControllerOptions options = state.options;
  options.online_columns = 0;
  options.estimator = options.bounded_target = options.bumpless = false;
  const RequiredRows required(d, tuning);
  const Plant plant = model_of(*bank, options.predictor_ridge);
  const int part = std::max(kPartSamples, kPartWindows * d.t_ini);
  Eigen::RowVectorXd measured = bank->scales.mean.head(d.inputs);
  for (int c = 0; c < d.inputs; ++c) measured[c] *= bank->measured[c];
  const auto tables = std::make_shared<ScenarioTables>(
      Scenario{
          .steps = 3 * part,
          .reference = (bank->scales.mean + bank->scales.deviation).tail(d.outputs).transpose(),
          .disturbance = measured},
      d, required.tracked, 0);
  LoopStart nominal(plant, tuning);
  std::copy_n(bank->scales.mean.begin(), d.inputs, nominal.input.begin());
  nominal.record = true;
  const std::vector<LoopStart> starts = whole_grid ? grid_of(nominal, *bank) : std::vector{nominal};
  const auto count = static_cast<int>(starts.size());
  const std::unique_ptr<Backend> backend = make_cpu_backend(1);
  // Only the inputs are judged, since an output that is not tracked may drift without end.
  Eigen::ArrayXXd moves = Eigen::ArrayXXd::Zero(3, count);
  Eigen::MatrixXd last = bank->scales.mean.head(d.inputs).replicate(1, count);
  const auto add_moves = [&](int loop, int step, std::span<const double> rows) {
    for (; !rows.empty(); rows = rows.subspan(d.inputs + d.outputs + kTraceFields), ++step) {
      for (int c = 0; c < d.inputs; ++c)
        moves(step / part, loop) +=
            std::abs(rows[c] - std::exchange(last(c, loop), rows[c])) / bank->scales.deviation[c];
    }
  };
  const std::vector<LoopOutcome> outcomes =
      ClosedLoops(*backend, make_program(bank, options, required), {}, plant, tables, count)
          .run(starts, {}, add_moves);
  std::vector<bool> settles(count);
  for (int k = 0; k < count; ++k)
    settles[k] = outcomes[k].status == "ok" &&
                 moves(2, k) <= std::max(kDecay * moves(1, k), kRoundingMoves * moves(0, k));
  return settles;
}

}  // namespace

bool has_margins(const Controller& controller) {
  const Method method = controller.method();
  const bool linear =
      method == Method::arx ||
      ((method == Method::deepc_gs || method == Method::deepc) &&
       controller.options().norm == Norm::l2 && controller.options().select_columns == 0 &&
       !has_column_weights(controller.options()));
  return linear &&
         std::ranges::count(ControllerState::of(controller).program->required().tracked, 1) > 0;
}

bool settles_on_model(const Controller& controller) {
  const ControllerState& state = ControllerState::of(controller);
  for (int slice = 0; slice < std::ssize(state.bank->slices); ++slice) {
    if (!settling_loops(state, slice, false).front()) return false;
  }
  return true;
}

}  // namespace detail

Margins margins(const Controller& controller) {
  using detail::kGainsEachWay;
  const detail::ControllerState& state = detail::ControllerState::of(controller);
  if (!detail::has_margins(controller))
    throw InputError(
        "margins are for the method arx, and for DeePC with the norm l2 on all its columns alike, "
        "whose loops are linear, and only if they track some output");
  int down = kGainsEachWay;
  int up = kGainsEachWay;
  int delay = detail::kMostDelay;
  for (int slice = 0; slice < std::ssize(state.bank->slices); ++slice) {
    const std::vector<bool> settles = detail::settling_loops(state, slice, true);
    if (!settles[kGainsEachWay]) return {NAN, NAN, 0};
    const auto settling_after = [&](int start, int direction, int most) {
      int count = 0;
      while (count < most && settles[start + direction * (count + 1)]) ++count;
      return count;
    };
    down = settling_after(kGainsEachWay, -1, down);
    up = settling_after(kGainsEachWay, 1, up);
    delay = settling_after(2 * kGainsEachWay, 1, delay);
  }
  return {detail::gain_at(-down), detail::gain_at(up), delay};
}

}  // namespace deepcgs
