#include "src/design/design.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <utility>

#include "src/control/controller_state.hpp"
#include "src/control/setup/tuning.hpp"
#include "src/design/margins.hpp"
#include "src/identify/dead_times.hpp"
#include "src/identify/doubts.hpp"
#include "src/identify/pairing.hpp"
#include "src/identify/response.hpp"
#include "src/identify/screening.hpp"
#include "src/options/table.hpp"

namespace deepcgs {
namespace detail {
namespace {

/// Held-out predictions look this far ahead at most, as the first part of a plan matters most.
constexpr int kLongestLook = 15;
/// A schedule must cut the held-out errors to the fraction kSchedulingPays, and then lower the
/// trial's cost by kScheduleGain.
constexpr double kSchedulingPays = 0.85;
constexpr double kScheduleGain = 0.02;
/// The weight of a schedule's gain on held-out data, relative to the trial's cost. That gain counts
/// because the trial stays in the inner part of the log's range, where a single region does best.
constexpr double kHeldOutWeight = 0.06;
/// Two relative uncertainties of the step response. The first leaves even its sign unknown, and the
/// second deserves a warning.
constexpr double kUnknownResponse = 0.6;
constexpr double kDoubtfulResponse = 0.25;
constexpr double kDoubtfulFit = 50;
/// Two values of TrialScore::unsettled(). Above the first, the design gives a warning. Above the
/// second, it searches again with the smaller gain error kSmallGainError.
constexpr double kUnsettledFraction = 0.6;
constexpr double kFragileFraction = 0.25;
constexpr double kSmallGainError = 1.08;
/// Settled errors beyond this many one-step errors cannot come from white noise. The search is then
/// repeated with the noise scaled by kQuietNoise.
constexpr double kDriftingErrors = 2;
constexpr double kQuietNoise = 0.3;

/// A larger ridge is tried while a step response is more uncertain than kSureResponse. It is kept
/// if it cuts the uncertainty to kSurerFraction of its value, and raises the held-out loss by less
/// than kRidgeCost.
constexpr double kSureResponse = 0.1;
constexpr double kSurerFraction = 0.7;
constexpr double kRidgeCost = 0.1;
/// If a step response is below this fraction of its peak in its second sample, the plant is too
/// slow for the pairing of the input and output rows to matter.
constexpr double kSuddenFraction = 0.08;

struct LogRefusal : InputError {
  using InputError::InputError;
};

[[noreturn]] void refuse_log(const std::string& reason) {
  throw LogRefusal("the log cannot support a controller: " + reason);
}

void validate_wishes(const DesignOptions& options) {
  if (!(options.calm >= 1e-3 && options.calm <= 1e3))
    throw InputError(fmt::format("calm must be from 0.001 to 1000, not {}", options.calm));
  if (options.regions < 0 || options.regions > kMostRegions)
    throw InputError(fmt::format("regions must be from 1 to {}, or 0 to choose", kMostRegions));
  if (options.regions > 0 && !options.schedule.regions.empty())
    throw InputError(
        "regions is given, but the schedule has its own regions; leave one of them out");
  ControllerOptions checked = options.controller;
  if (checked.method != Method::deepc_gs && checked.method != Method::arx)
    throw OptionError("method",
                      "must be deepc-gs or arx for a design; for DeePC without a schedule, set "
                      "regulariser to plain and regions to 1");
  const std::set<std::string> kept = kept_options(options);
  if (options.zones_only && (!options.tracked.empty() || kept.contains("Q")))
    throw InputError(
        "with zones only, no output is tracked, so leave out Q and the tracked outputs");
  if (checked.select_columns > 0 || has_column_weights(checked)) {
    throw OptionError(
        checked.select_columns > 0 ? "select_columns" : "column_weights",
        "cannot be part of a design; add it to the settings of a designed DeePC controller");
  }
  for (const Tuning& tuning : region_tunings(checked, options.schedule)) {
    const auto is_list = [](const Values& values) { return values.matrix().size() > 1; };
    const auto has_lists = [&](const Constraint& own) {
      return own.stages.empty() && (is_list(own.low) || is_list(own.high));
    };
    if (!kept.contains("horizon") &&
        (is_list(tuning.stage_weights) || std::ranges::any_of(tuning.constraints, has_lists)))
      throw OptionError("horizon",
                        "must be given too, since a weight or a bound has a value for each stage");
  }
  if (!kept.contains("t_ini")) checked.t_ini = kMaxDepth;
  if (!kept.contains("horizon"))
    checked.horizon = std::clamp(checked.terminal_window, 0, kMaxDepth - 1) + 1;
  validate(checked);
}

/// This check comes first, because the weight matrices for a transposed log would be quadratic in
/// its length.
void require_samples_along_rows(const std::vector<Record>& records) {
  Eigen::Index samples = 0;
  for (const Record& record : records) samples += record.u.rows();
  if (samples == 0) refuse_log("it is empty");
  if (std::max(records[0].u.cols(), records[0].y.cols()) <= samples) return;
  refuse_log(
      fmt::format("its {} samples are too few for {} inputs and {} outputs; u and y look "
                  "transposed, as time must run along the rows",
                  samples, records[0].u.cols(), records[0].y.cols()));
}

/// Flags the outputs that the user names, or else those that Q weighs. A controller that only keeps
/// zones is tuned as if it tracked the outputs that have zones.
std::vector<int> tracked_outputs(const std::vector<Record>& records, const DesignOptions& options) {
  const Dimensions d{static_cast<int>(records[0].u.cols()), static_cast<int>(records[0].y.cols())};
  Tuning tuning = options.controller.tuning;
  if (options.zones_only) tuning.Q = 0.0;
  const RequiredRows weighed(d, flatten({tuning}, Schedule(), d));
  if (options.zones_only) {
    if (std::ranges::count(weighed.outputs, true) == 0)
      throw InputError(
          "tracked must name at least one output, unless y_min or y_max gives some output a zone");
    return {weighed.outputs.begin(), weighed.outputs.end()};
  }
  return options.tracked.empty()
             ? weighed.tracked
             : flags_of(options.tracked, d.outputs, "tracked names output", "outputs");
}

void require_support(const std::vector<Record>& records, const StandardisedLog& log, int order) {
  if (std::ranges::count(log.tracked, 1) == 0)
    throw InputError("Q weighs no output, so there is nothing to track");
  if (std::ranges::count(log.measured, 0) == 0)
    throw InputError("measured_inputs leaves no input to set");
  // Require five samples for each coefficient of a predictor of at least second order, and a fifth
  // more to hold out.
  const int least = 6 * OneStep{log.inputs, log.outputs, std::max(order, 2)}.size() + 20;
  if (std::ssize(log.rows_for(std::max(order, 2))) < least) {
    refuse_log(
        fmt::format("its {} samples are too few, or in records that are too short. Record at least "
                    "{} in a row, and "
                    "some hundreds if you can",
                    log.ages.size(), least + log.window(std::max(order, 2))));
  }
  for (int c = 0; c < log.outputs; ++c) {
    if (log.tracked[c] != 0 && log.scales.is_constant(log.inputs + c))
      refuse_log(
          fmt::format("output {} (from 0) never changes. Check its sensor, and record larger steps "
                      "of the inputs",
                      c));
  }
  if (const std::string fault = experiment_fault(records, log.measured); !fault.empty())
    refuse_log(fault);
}

std::vector<Signal> signals_to_try(const StandardisedLog& log, const DesignOptions& options) {
  if (options.regions == 1) return {};
  const Dimensions d =
      dimensions_of(log.inputs, log.outputs, {.t_ini = 2, .horizon = 1}, options.schedule);
  if (d.external_signals > log.signals.cols())
    throw InputError(fmt::format("the schedule reads {} external signals, but the records have {}",
                                 d.external_signals, log.signals.cols()));
  std::vector<Signal> signals = options.schedule.signals;
  if (!signals.empty()) return signals;
  for (int c = 0; c < log.outputs; ++c) {
    if (log.relative[c] == 0) signals.push_back({c});
  }
  for (int c = 0; c < log.signals.cols(); ++c) signals.push_back({c, true});
  for (int c = 0; c < log.inputs; ++c) signals.push_back({c, false, true});
  return signals;
}

int typical_response_time(const StandardisedLog& log, const Ensemble& ensemble) {
  std::vector<int> times;
  for (const Predictor& predictor : ensemble.models[0])
    times.push_back(response_time(predictor, log));
  std::ranges::sort(times);
  return times[times.size() / 2];
}

/// `covered` is the longest dead time that the design has allowed for.
std::vector<std::string> doubts_of_models(const StandardisedLog& log, const Ensemble& ensemble,
                                          const Eigen::VectorXd& fit, int time, int covered) {
  std::vector<std::string> doubts;
  const Eigen::VectorXd uncertainty = ensemble.uncertainty(log, time);
  constexpr const char* kRemedy =
      "Record larger steps of the inputs, hold each until the output has clearly moved, and record "
      "for longer";
  for (int c = 0; c < log.outputs; ++c) {
    if (uncertainty[c] > kUnknownResponse)
      refuse_log(
          fmt::format("it shows no effect of the inputs on output {} (from 0) that stands out from "
                      "the noise. {}. If its dead time is over {} samples, give dead_time, with a "
                      "t_ini that is longer still, or no t_ini",
                      c, kRemedy, covered));
    if (uncertainty[c] > kDoubtfulResponse) {
      doubts.push_back(fmt::format(
          "the log leaves the step response of output {} (from 0) uncertain by {:.0f}%. {}", c,
          100 * uncertainty[c], kRemedy));
    } else if (log.tracked[c] != 0 && fit[c] < kDoubtfulFit &&
               growth_over(ensemble.models[0][0], time) < 2) {
      doubts.push_back(
          fmt::format("predictions of output {} (from 0) fit held-out data by only {:.0f}%. Log "
                      "any disturbance that can be measured. {}",
                      c, fit[c], kRemedy));
    }
  }
  return doubts;
}

/// Returns the ensemble for the ridge that makes the step response least uncertain. Smooth inputs
/// do not determine the response to a sudden step, and held-out data cannot reveal that. A ridge
/// then picks the smooth response among those that fit.
Ensemble surest_ensemble(const StandardisedLog& log, const Validation& validation,
                         const Structure& structure) {
  const auto uncertainty_of = [&](const Ensemble& ensemble) {
    return ensemble.uncertainty(log, typical_response_time(log, ensemble)).maxCoeff();
  };
  Ensemble best(log, structure);
  double least = uncertainty_of(best);
  const double most_loss = least > kSureResponse ? validation.loss(structure) + kRidgeCost : 0;
  for (const double ridge : {1e-7, 1e-6, 1e-5, 1e-4, 1e-3}) {
    if (least <= kSureResponse || ridge <= structure.ridge) continue;
    const Structure other{structure.order, ridge, structure.partition};
    if (!(validation.loss(other) < most_loss)) break;
    Ensemble tried(log, other);
    if (const double uncertainty = uncertainty_of(tried); uncertainty < kSurerFraction * least) {
      least = uncertainty;
      best = std::move(tried);
    }
  }
  return best;
}

/// Searches with the schedule and without it, and keeps the better.
void choose_controller(const DesignOptions& options, const Structure& single, Design& design) {
  const auto search_of = [&](const Structure& structure) {
    return Search(
        design.records, design.log, design.ensemble, design.trial,
        Candidates(design.log, options, structure, design.response_time, design.trial.spreads));
  };
  std::size_t winner = 0;
  const auto enter = [&](Search& search) {
    design.finalists.push_back({search.candidates().description(),
                                std::max(search.candidates().structure().partition.regions(),
                                         static_cast<int>(options.schedule.regions.size())),
                                search.score()});
    return search.score().cost();
  };
  Search best = search_of(design.ensemble.structure);
  best.explore();
  if (best.score().unsettled() > kFragileFraction &&
      best.score().settled > kDriftingErrors * design.ensemble.models[0][0].noise.maxCoeff()) {
    // A load that drifted in the log may hide the loop's own errors, so that any tuning looks
    // alike.
    design.trial.noise = kQuietNoise;
    best = search_of(design.ensemble.structure);
    best.explore();
  }
  if (!(best.score().unsettled() < kFragileFraction)) {
    // On an unstable plant with an inverse response, it may be that no controller tolerates the
    // usual gain errors and delay.
    const double usual = std::exchange(design.trial.gain_error, kSmallGainError);
    const int delay = std::exchange(design.trial.delay, 0);
    Search fragile = search_of(design.ensemble.structure);
    fragile.explore();
    if (fragile.score().settled < kFragileFraction * best.score().settled) {
      best = std::move(fragile);
      design.doubts.emplace_back(
          "the loop may not tolerate a change of the plant's gain by a fifth, or a sample of "
          "delay. Design it again if the plant changes");
    } else {
      design.trial.gain_error = usual;
      design.trial.delay = delay;
    }
  }
  enter(best);
  if (design.ensemble.points.size() > 1 && options.regions == 0 &&
      options.schedule.regions.empty()) {
    Search unscheduled = search_of(single);
    unscheduled.refine(best.point(), {kMoves, kOffsetGain});
    const double margin =
        kScheduleGain + kHeldOutWeight * std::log(design.signal_trials.front().error_ratio);
    if (enter(unscheduled) < best.score().cost() + margin) {
      best = std::move(unscheduled);
      winner = 1;
    }
  }
  best.set_calm(options.calm);
  design.chosen = best.best();
  design.outcomes = best.outcomes();
  design.finalists[winner].chosen = true;
  design.finalists[winner].score = best.score();
  if (best.score().unsettled() < kUnsettledFraction) return;
  // The errors that are left may be those of a drifting load in the log, which no loop removes.
  Trial quiet = design.trial;
  quiet.noise = 0;
  const TrialScore score = is_finite(best.score().cost()) ? best.score_in(quiet) : best.score();
  design.settles = score.unsettled() < kUnsettledFraction;
  if (!design.settles) {
    design.doubts.push_back(
        fmt::format("on models fitted to the log, the loop {}. Do not leave it unattended. Check "
                    "the bounds, and record a longer log with larger steps",
                    is_finite(score.cost()) ? "does not settle near its set points" : "runs away"));
  }
}

Design design_from(std::vector<Record> records, const DesignOptions& options) {
  if (records.empty()) refuse_log("it has no sample that can be used");
  StandardisedLog log(records, options.controller, tracked_outputs(records, options));
  log.dead_times = dead_times_of(options.controller, log.inputs);
  const int given_order = std::max(options.controller.t_ini - log.window(0), 0);
  require_support(records, log, given_order);
  const bool searches = given_order == 0 && !kept_options(options).contains("dead_time");
  if (searches) log.dead_times = find_dead_times(log);

  const int longest = given_order > 0 ? given_order : std::max(longest_order(log), 1);
  Structure single{given_order > 0 ? given_order : choose_order(log, {}, longest)};
  const Predictor first = single.fit(log, log.rows_for(single.order)).front();
  const Validation validation(
      log, longest,
      std::min(std::max(dead_time(first, log) - log.known_dead_time(), 0) + kLongestLook,
               std::max(static_cast<int>(log.ages.size()) / 20, 2)));
  single = with_ridge(single, validation);
  std::vector<SignalTrial> trials = try_signals(
      log, validation, single, signals_to_try(log, options), options.regions, given_order);
  if (options.regions > 1 && trials.empty())
    refuse_log(
        fmt::format("it has too few samples for {} regions. Ask for fewer, or record for longer",
                    options.regions));
  const bool scheduled =
      !trials.empty() && (options.regions > 1 || trials.front().error_ratio < kSchedulingPays);
  Ensemble ensemble = surest_ensemble(
      log, validation, scheduled ? with_ridge(trials.front().structure, validation) : single);
  if (!scheduled) single = ensemble.structure;

  const int time = typical_response_time(log, ensemble);
  std::vector<Validation::Forecast> forecasts = validation.forecasts(ensemble.structure);
  Eigen::VectorXd fit = validation.fit_percent(forecasts);
  std::vector<std::string> doubts =
      doubts_of_models(log, ensemble, fit, time,
                       std::max(searches ? longest_dead_time(log) : 0, log.window(longest)));
  if (!options.zones_only &&
      std::ranges::count(log.tracked, 1) > std::ranges::count(log.measured, 0))
    doubts.emplace_back(
        "more outputs are tracked than inputs are set, so most set points can only be approached; "
        "name fewer in tracked");
  if (const std::string doubt = feedback_doubt(records, log.measured); !doubt.empty())
    doubts.push_back(doubt);
  Trial trial(log, ensemble, flatten(options.controller.tuning, {log.inputs, log.outputs}), time);
  Design design{std::move(records),
                std::move(log),
                std::move(trials),
                std::move(ensemble),
                time,
                std::move(trial),
                {},
                {},
                {},
                std::move(forecasts),
                std::move(fit),
                std::move(doubts)};
  choose_controller(options, single, design);
  if (options.zones_only) {
    design.chosen.options.tuning.Q = 0.0;
    for (Region& region : design.chosen.schedule.regions) region.tuning.value().Q = 0.0;
  }
  for (std::string& doubt : idle_wishes(options, design.chosen))
    design.doubts.push_back(std::move(doubt));
  return design;
}

}  // namespace

Design make_design(const std::vector<Record>& records, const DesignOptions& options) {
  (options.screen ? validate_sizes : validate_records)(records);
  validate_wishes(options);
  require_samples_along_rows(records);
  // An invalid tuning is refused before the log is searched.
  flatten(options.controller.tuning,
          {static_cast<int>(records[0].u.cols()), static_cast<int>(records[0].y.cols())});
  ScreenedLog screened =
      options.screen ? screen_log(records, options.controller) : ScreenedLog{records, {}};
  try {
    Design design = design_from(std::move(screened.records), options);
    design.doubts.insert(design.doubts.begin(), screened.findings.begin(), screened.findings.end());
    return design;
  } catch (const LogRefusal& refusal) {
    screened.findings.insert(screened.findings.begin(), refusal.what());
    throw InputError(fmt::format("{}", fmt::join(screened.findings, ". Also, ")));
  }
}

Controller Design::controller() const {
  Controller made(records, chosen.options, chosen.schedule);
  std::vector<std::string>& warnings = ControllerState::of(made).warnings;
  const std::vector<Predictor>& models = ensemble.models[0];
  const Eigen::VectorXd course =
      step_response(models[models.size() / 2], log, response_time).rowwise().norm();
  if (course[1] < kSuddenFraction * course.maxCoeff()) std::erase(warnings, kLateOutputsDoubt);
  warnings.insert(warnings.end(), doubts.begin(), doubts.end());
  // The trials are too short to show a slow divergence, so a longer run checks for one. A scheduled
  // controller is not checked, since its local models do not describe the plant between the
  // regions.
  if (settles && made.regions() == 1 && has_margins(made) && !settles_on_model(made))
    warnings.emplace_back(
        "the loop does not settle even on the model that is fitted to the log. Do not leave it "
        "unattended. Record a longer log with larger steps, and with a dither if it is under "
        "feedback");
  return made;
}

}  // namespace detail

Controller design(const std::vector<Record>& records, const DesignOptions& options) {
  return detail::make_design(records, options).controller();
}

}  // namespace deepcgs
