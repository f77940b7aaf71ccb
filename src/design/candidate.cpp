#include "src/design/candidate.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "src/control/setup/tuning.hpp"
#include "src/identify/response.hpp"
#include "src/options/table.hpp"

namespace deepcgs::detail {
namespace {

/// The grid for S divided by the plant's squared gain, in steps of half a decade. A plant that is
/// unstable or integrates has a large gain, and so needs the low end.
constexpr int kMoveWeights = 13;
constexpr double kLeastMoveWeight = 2e-5;
constexpr int kUsualMoveWeight = 6;
/// The horizons to try beyond the dead time, as fractions of the response time.
constexpr std::array kHorizonFractions = {0.25, 0.5, 1.0, 1.5, 2.25, 3.4};
constexpr int kLongestPlan = 150;
/// The values of R to try, as fractions of S.
constexpr std::array kLevelFractions = {0.01, 0.1, 1.0};
constexpr std::array kOffsetGains = {0.01, 0.025, 0.05, 0.1, 0.2, 0.4};
/// The terminal weights to try. Zero means no terminal cost.
constexpr std::array kTerminalWeights = {0.0, 100.0};
/// The values of lambda_g to try, for a regulariser that uses it.
constexpr std::array kPenalties = {0.01, 0.1, 1.0, 10.0, 100.0, 1e3, 1e4};
constexpr double kPastPenalty = 1e5;
/// The hysteresis, as a fraction of the narrowest region's width.
constexpr double kHysteresisFraction = 0.1;
/// The cost of each standard deviation beyond an output's bound. The bounds are soft, because noise
/// would make hard bounds infeasible.
constexpr double kSoftBound = 1e3;
/// An output's bounds apply once its step response has risen to one of these fractions. Holding a
/// sample at a bound takes a feedback gain of about the reciprocal of the fraction. Only the bounds
/// keep a plan from sacrificing an untracked output, so its bounds apply sooner.
constexpr double kTrackedRise = 0.25;
constexpr double kUntrackedRise = 0.05;
/// The most planned input values beyond the dead times. With more, a step with active bounds could
/// take over a millisecond.
constexpr int kMostPlannedInputs = 180;
constexpr int kMostDesignedColumns = 600;
/// An unstable plant's predictions are of no use once its errors have grown by this much.
constexpr double kMostGrowth = 1e6;

std::string regional_name(std::size_t region, const char* name) {
  return fmt::format("regions.{}.{}", region, name);
}

bool is_kept_anywhere(const std::set<std::string>& kept, const std::string& name) {
  return std::ranges::any_of(
      kept, [&](const std::string& own) { return own == name || own.ends_with("." + name); });
}

/// Returns the chosen tuning, with the values that the user has fixed for that region put back.
Tuning with_regional_wishes(Tuning chosen, Tuning given, const std::set<std::string>& kept,
                            std::size_t region) {
  const Options from = tuning_options(given);
  const Options to = tuning_options(chosen);
  for (std::size_t k = 0; k < to.size(); ++k) {
    if (!kept.contains(regional_name(region, to[k].name))) continue;
    if (Values* const* values = std::get_if<Values*>(&to[k].place))
      **values = *std::get<Values*>(from[k].place);
    else if (std::holds_alternative<Constraints*>(to[k].place))
      chosen.constraints = given.constraints;
    else
      *std::get<double*>(to[k].place) = *std::get<double*>(from[k].place);
  }
  return chosen;
}

/// Returns the number of samples before each output's bounds apply. A tracked output waits for the
/// slowest input that matters to it, since the quicker inputs may be saturated. An untracked output
/// waits only for the quickest.
Eigen::VectorXd limit_delays(const Predictor& predictor, const StandardisedLog& log, int samples) {
  Eigen::VectorXd delays(log.outputs);
  for (int c = 0; c < log.outputs; ++c) {
    const bool tracked = log.tracked[c] != 0;
    const std::vector<int> times =
        rise_times(predictor, log, c, samples, tracked ? kTrackedRise : kUntrackedRise);
    delays[c] = times.empty() ? 0 : tracked ? std::ranges::max(times) : std::ranges::min(times);
  }
  return delays;
}

}  // namespace

std::set<std::string> kept_options(const DesignOptions& options) {
  ControllerOptions given = options.controller;
  std::set<std::string> known;
  std::set<std::string> kept(options.keep.begin(), options.keep.end());
  for (const Option& option : controller_options(given)) known.insert(option.name);
  for (const std::string& name : changed_options(given, controller_options)) kept.insert(name);
  const Options shared = tuning_options(given.tuning);
  for (std::size_t region = 0; region < options.schedule.regions.size(); ++region) {
    Tuning tuning = options.schedule.regions[region].tuning.value_or(given.tuning);
    const Options own = tuning_options(tuning);
    for (std::size_t k = 0; k < own.size(); ++k) {
      known.insert(regional_name(region, own[k].name));
      if (text_of(own[k]) != text_of(shared[k])) kept.insert(regional_name(region, own[k].name));
    }
  }
  for (const std::string& name : options.keep) {
    if (!known.contains(name))
      throw InputError(
          fmt::format("keep names \"{}\", which is not an option of a controller", name));
  }
  return kept;
}

std::vector<std::string> idle_wishes(const DesignOptions& wishes, const Candidate& chosen) {
  const std::set<std::string> kept = kept_options(wishes);
  const ControllerOptions& options = chosen.options;
  std::vector<std::string> lines;
  const auto tell = [&](bool idle, const char* name, const char* reason) {
    if (idle) lines.push_back(fmt::format("{} has no effect, since {}", name, reason));
  };
  const auto tell_if_kept = [&](bool idle, const std::vector<const char*>& names,
                                const char* reason) {
    for (const char* name : names) tell(idle && is_kept_anywhere(kept, name), name, reason);
  };
  const bool arx = method_of(options) == Method::arx;
  tell_if_kept(
      arx, {kOptionsOfG.begin(), kOptionsOfG.end()},
      "the controller is MPC on an ARX model; for DeePC, give regulariser as plain or projection");
  tell_if_kept(!arx && !options.offset_free, {"predictor_ridge"},
               "only offset_free and the method arx use a predictor");
  tell_if_kept(!options.offset_free, {"offset_gain", "bumpless", "bounded_target"},
               "offset_free is off");
  tell_if_kept(options.offset_free && (options.filter_time.matrix().array() > 0).all(),
               {"offset_gain"}, "the noise filter estimates the loads");
  tell_if_kept(options.terminal_window == 0, {"terminal_weight"}, "terminal_window is 0");
  tell_if_kept(!is_kept_anywhere(kept, "y_min") && !is_kept_anywhere(kept, "y_max"), {"y_penalty"},
               "the outputs have no bounds");
  tell_if_kept(options.online_columns == 0, {"online_interval", "online_threshold"},
               "online_columns is 0");
  tell(wishes.calm != 1 && kept.contains("S") && (kept.contains("R") || !options.offset_free),
       "calm", "it scales the S and R that the design chooses, and it chooses neither");
  const Schedule& given = wishes.schedule;
  for (const auto& [name, set] : {std::pair{"hysteresis", !given.hysteresis.matrix().isZero(0)},
                                  {"band", !given.band.matrix().isZero(0)},
                                  {"blend_time", given.blend_time > 0},
                                  {"reverse_dwell", given.reverse_dwell > 0}})
    tell(set && chosen.schedule.regions.size() < 2, name, "the controller has one region");
  return lines;
}

Candidates::Candidates(const StandardisedLog& log, const DesignOptions& wishes, Structure structure,
                       int response_time, const std::vector<double>& spreads)
    : log_(&log),
      wishes_(&wishes),
      kept_(kept_options(wishes)),
      structure_(std::move(structure)),
      base_{wishes.controller, wishes.schedule} {
  const std::vector<double> given = flatten(base_.options.tuning, {log.inputs, log.outputs});
  const TuningLayout at({log.inputs, log.outputs});
  // A move is weighted as a fraction of the input's range, and the weights are scaled to a mean of
  // 1.
  move_weights_ = Eigen::VectorXd::Zero(log.inputs);
  for (int c = 0; c < log.inputs; ++c) {
    double range = given[at.u_max + c] - given[at.u_min + c];
    if (!is_finite(range) || range == 0) range = log.scales.high[c] - log.scales.low[c];
    if (log.measured[c] == 0) move_weights_[c] = std::pow(log.scales.deviation[c] / range, 2);
  }
  const auto set_inputs = static_cast<double>(std::ranges::count(log.measured, 0));
  move_weights_ *= set_inputs / move_weights_.sum();
  const std::vector<Predictor> predictors = structure_.fit(log, log.rows_for(structure_.order));
  for (const Predictor& predictor : predictors)
    squared_gains_.push_back(step_response(predictor, log, response_time).squaredNorm() /
                             (response_time * set_inputs));
  for (std::size_t k = 0; spreads.size() == predictors.size() && k < spreads.size(); ++k)
    squared_gains_[k] *= spreads[k] * spreads[k];

  const int dead = dead_time(predictors[predictors.size() / 2], log);
  for (const double fraction : kHorizonFractions) {
    const int horizon = dead + std::max(static_cast<int>(fraction * (response_time - dead)), 4);
    const bool fits = horizon - dead <= kLongestPlan &&
                      (horizon - log.known_dead_time()) * log.inputs <= kMostPlannedInputs &&
                      std::ranges::all_of(predictors, [&](const Predictor& own) {
                        return growth_over(own, horizon) < kMostGrowth;
                      });
    if (horizons_.empty() || (fits && horizon > horizons_.back())) horizons_.push_back(horizon);
  }
  for (int& horizon : horizons_) horizon = std::max(horizon, base_.options.terminal_window + 1);
  if (!chooses("horizon")) horizons_ = {base_.options.horizon};
  choose_basics();
  if (chooses("limit_delay"))
    base_.options.tuning.limit_delay =
        limit_delays(predictors[predictors.size() / 2], log, response_time);
  choose_regions();
}

void Candidates::choose_basics() {
  const StandardisedLog& log = *log_;
  ControllerOptions& options = base_.options;
  Tuning& tuning = options.tuning;
  const auto choose = [&](const char* name, auto& option, const auto& value) {
    if (chooses(name)) option = value;
  };
  choose("t_ini", options.t_ini, log.window(structure_.order));
  if (log.window(0) > 0)
    options.dead_time = Eigen::VectorXi::Map(log.dead_times.data(), log.inputs).cast<double>();
  choose("norm", options.norm, Norm::l2);
  choose("standardise", options.standardise, true);
  choose("offset_free", options.offset_free, true);
  // MPC on an ARX model is selected through the regulariser, so that changing only the regulariser
  // in a design's settings gives DeePC.
  choose("regulariser", options.regulariser, Regulariser::causal);
  choose("predictor_ridge", options.predictor_ridge, structure_.ridge);
  if (!is_arx()) {
    choose("max_columns", options.max_columns, kMostDesignedColumns);
    choose("lambda_y", tuning.lambda_y, kPastPenalty);
    choose("lambda_u", tuning.lambda_u, kPastPenalty);
  }
  // Weights on channels that keep their units are divided by their variances.
  const Eigen::VectorXd units = options.standardise ? Eigen::VectorXd::Ones(log.channels())
                                                    : log.scales.deviation.cwiseInverse().eval();
  move_weights_.array() *= units.head(log.inputs).array().square();
  choose("Q", tuning.Q,
         Eigen::VectorXi::Map(log.tracked.data(), log.outputs)
             .cast<double>()
             .cwiseProduct(units.tail(log.outputs).cwiseAbs2()));
  choose("u_setpoint", tuning.u_setpoint,
         log.scales.mean.head(log.inputs)
             .cwiseMax(expand(tuning.u_min, log.inputs, "u_min"))
             .cwiseMin(expand(tuning.u_max, log.inputs, "u_max")));
  choose("estimator", options.estimator, true);
  choose("bumpless", options.bumpless, options.offset_free);
  choose("bounded_target", options.bounded_target, options.offset_free);
  // y_penalty is set even without bounds, so that bounds which are added later are soft too.
  choose("y_penalty", tuning.y_penalty, kSoftBound * units.tail(log.outputs));
}

void Candidates::choose_regions() {
  Schedule& schedule = base_.schedule;
  const Partition& partition = structure_.partition;
  if (!schedule.regions.empty()) {
    squared_gains_.assign(schedule.regions.size(), squared_gains_[squared_gains_.size() / 2]);
    return;
  }
  schedule.signals.clear();
  if (partition.edges.empty()) return;
  schedule.signals = {partition.signal};
  const int channel = log_->channel_of(partition.signal);
  std::vector<double> edges = partition.edges;
  edges.insert(edges.begin(), channel < 0 ? log_->signals.col(partition.signal.index).minCoeff()
                                          : log_->scales.low[channel]);
  edges.push_back(channel < 0 ? log_->signals.col(partition.signal.index).maxCoeff()
                              : log_->scales.high[channel]);
  double narrowest = kInfinity;
  for (std::size_t k = 1; k < edges.size(); ++k) {
    schedule.regions.push_back({edges[k - 1], edges[k]});
    narrowest = std::min(narrowest, edges[k] - edges[k - 1]);
  }
  if (schedule.hysteresis.matrix().isZero(0)) schedule.hysteresis = kHysteresisFraction * narrowest;
}

std::string describe_method(const ControllerOptions& options) {
  if (method_of(options) == Method::arx) return "MPC on an ARX model";
  return options.regulariser == Regulariser::plain ? "DeePC"
                                                   : "DeePC with the projection regulariser";
}

int Candidates::values_on(SearchAxis axis) const {
  const auto if_free = [](bool free, std::size_t point) {
    return free ? static_cast<int>(point) : 1;
  };
  switch (axis) {
    case kMoves:
      return if_free(chooses("S") || chooses("R"), kMoveWeights);
    case kHorizon:
      return static_cast<int>(horizons_.size());
    case kTerminal:
      return if_free(chooses("terminal_weight") &&
                         (chooses("terminal_window") || base_.options.terminal_window > 0),
                     kTerminalWeights.size());
    case kLevel:
      return if_free(chooses("R"), kLevelFractions.size());
    case kOffsetGain:
      return if_free(chooses("offset_gain") && base_.options.offset_free, kOffsetGains.size());
    default:
      return if_free(chooses("lambda_g") && !is_arx(), kPenalties.size());
  }
}

GridPoint Candidates::first_guess() const {
  // The trials do not show whether spare inputs come to rest under a price or a limit. A terminal
  // cost makes them do so.
  const bool spare = std::ranges::count(log_->measured, 0) > std::ranges::count(log_->tracked, 1) &&
                     !(chooses("u_cost") && chooses("y_min") && chooses("y_max"));
  GridPoint point = {kUsualMoveWeight,
                     2,
                     spare ? 1 : 0,
                     1,
                     3,
                     base_.options.regulariser == Regulariser::plain ? 1 : 4};
  for (int axis = 0; axis < kSearchAxes; ++axis)
    point.at(axis) = std::min(point.at(axis), values_on(static_cast<SearchAxis>(axis)) - 1);
  return point;
}

Tuning Candidates::tuning_at(const GridPoint& point, double calm, double squared_gain) const {
  Tuning tuning = base_.options.tuning;
  const Eigen::VectorXd moves = calm * calm * kLeastMoveWeight * std::pow(10, point[kMoves] / 2.0) *
                                squared_gain * move_weights_;
  if (chooses("S")) tuning.S = moves;
  // Without a steady state to pull towards, R would leave an offset.
  if (chooses("R") && base_.options.offset_free)
    tuning.R = kLevelFractions.at(point[kLevel]) * moves;
  if (values_on(kOffsetGain) > 1) tuning.offset_gain = kOffsetGains.at(point[kOffsetGain]);
  if (values_on(kPenalty) > 1) tuning.lambda_g = kPenalties.at(point[kPenalty]);
  if (values_on(kTerminal) > 1 && (point[kTerminal] > 0 || !chooses("terminal_window")))
    tuning.terminal_weight = kTerminalWeights.at(point[kTerminal]);
  return tuning;
}

Candidate Candidates::at(const GridPoint& point, double calm) const {
  Candidate candidate = base_;
  ControllerOptions& options = candidate.options;
  Schedule& schedule = candidate.schedule;
  options.horizon = horizons_[point[kHorizon]];
  if (chooses("terminal_window") && (point[kTerminal] > 0 || !chooses("terminal_weight")))
    options.terminal_window = std::min(options.t_ini - log_->window(0), options.horizon / 4);
  options.tuning = tuning_at(point, calm, squared_gains_.front());
  for (std::size_t k = 0; k < schedule.regions.size(); ++k) {
    std::optional<Tuning>& own = schedule.regions[k].tuning;
    own = with_regional_wishes(tuning_at(point, calm, squared_gains_[k]),
                               own.value_or(wishes_->controller.tuning), kept_, k);
  }
  return candidate;
}

}  // namespace deepcgs::detail
