#include "src/design/trial.hpp"

#include <algorithm>

#include "src/base/linear_algebra.hpp"
#include "src/identify/response.hpp"
#include "src/sim/builtin_plants.hpp"

namespace deepcgs::detail {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

constexpr int kTrialLoops = 6;
/// The loop whose inputs are late. Its gain has no error.
constexpr int kLateLoop = 3;
/// The greatest factor by which a loop's gain is raised within a region.
constexpr double kMostSpread = 2;
/// A phase lasts this many response times, but is kept between the following numbers of samples.
constexpr double kPhaseLength = 2.5;
constexpr int kShortestPhase = 60;
constexpr int kLongestPhase = 160;
/// The longest phase is extended by this many times the longest dead time, since cancelling a load
/// takes two dead times.
constexpr int kDeadTimesInPhase = 3;
/// Set points lie this many standard deviations from the mean, unless their steady inputs would use
/// more than kUsedRoom of the distance to a bound.
constexpr double kSetPointReach = 1.5;
constexpr double kUsedRoom = 0.7;
/// The trial's load step is kLoadFraction of the input's range, but at most kLoggedLoadFraction of
/// the input's range in the log.
constexpr double kLoadFraction = 0.08;
constexpr double kLoggedLoadFraction = 0.25;
/// A loop has diverged once an error exceeds this many standard deviations.
constexpr double kRunaway = 100;
/// A candidate that should use the condensed path is too slow if its steps average more than these
/// numbers of interior-point iterations or active-set pivots.
constexpr double kMostIterations = 0.5;
constexpr double kMostPivots = 30;
constexpr int kSpareSteps = 100;
/// The cost is a sum of logarithms of errors. These are the weights of the loaded and the settled
/// error, relative to the tracking error.
constexpr double kLoadedWeight = 0.2;
constexpr double kSettledWeight = 0.15;
/// The scale of the cost on the mean input move in one step, as a fraction of the input's range.
/// Moves of a tenth of this size cost almost nothing. Moves of this size cost as much as
/// multiplying the tracking error by e.
constexpr double kRestlessMoves = 0.07;
/// This many standard deviations are added to each error, because errors far below a step's size
/// are all alike to a user.
constexpr double kErrorFloor = 3e-3;

/// The steady states of one region's model, in standard deviations.
class SteadyStates {
 public:
  SteadyStates(const StandardisedLog& log, const Predictor& predictor,
               const std::vector<double>& tuning)
      : log_(&log), predictor_(&predictor), map_(predictor.steady_map(log.measured, log.tracked)) {
    const TuningLayout at({log.inputs, log.outputs});
    const auto bounds = [&](int inputs, int outputs) -> VectorXd {
      VectorXd all(log.channels());
      all << VectorXd::Map(&tuning[inputs], log.inputs),
          VectorXd::Map(&tuning[outputs], log.outputs);
      return log.scales.standardise(all.transpose()).transpose();
    };
    low_ = bounds(at.u_min, at.y_min);
    high_ = bounds(at.u_max, at.y_max);
  }

  /// Returns the steady state nearest to `centre` + `change`. The change is scaled down if the
  /// bounds leave too little room for it.
  VectorXd near(const VectorXd& centre, const VectorXd& change) const {
    VectorXd given(map_.cols());
    given << centre, predictor_->coefficients.row(0).transpose();
    VectorXd state = product(map_, given);
    const VectorXd step = product(map_.leftCols(log_->channels()), change);
    double fraction = 1;
    for (int k = 0; k < log_->channels(); ++k) {
      const double room = step[k] > 0 ? high_[k] - state[k] : state[k] - low_[k];
      if (room > 0 && (k >= log_->inputs || log_->measured[k] == 0))
        fraction = std::min(fraction, kUsedRoom * room / std::abs(step[k]));
    }
    state = (state + fraction * step).cwiseMax(low_).cwiseMin(high_);
    // A model that is nearly an integrator puts the untracked channels far from any data, so those
    // go back to the centre.
    for (int k = 0; k < log_->channels(); ++k) {
      const bool tracked = k >= log_->inputs && log_->tracked[k - log_->inputs] != 0;
      if (!tracked && !(std::abs(state[k] - centre[k] - fraction * step[k]) < kSetPointReach))
        state[k] = centre[k];
    }
    return state;
  }

 private:
  const StandardisedLog* log_;
  const Predictor* predictor_;
  MatrixXd map_;
  VectorXd low_;
  VectorXd high_;
};

/// Whether the trial can drive that scheduling signal to a chosen value.
bool can_steer(const StandardisedLog& log, Signal signal) {
  return signal.external || signal.input || log.tracked[signal.index] != 0;
}

/// Returns the regions that the trial visits, in order. A loop that comes from a region of low gain
/// may overshoot the region of highest gain, and then cycle across it without end. So the trial
/// enters that region from both sides.
std::vector<int> tour_of(const StandardisedLog& log, const Ensemble& ensemble, int response_time) {
  const std::vector<Predictor>& models = ensemble.models[0];
  const int last = static_cast<int>(models.size()) - 1;
  if (last == 1) return {1, 0, 1, 0};
  const auto gain = [&](const Predictor& model) {
    return step_response(model, log, response_time).norm();
  };
  const auto steepest = static_cast<int>(
      std::ranges::max_element(models.begin() + 1, models.end() - 1, {}, gain) - models.begin());
  return {0, last, steepest, 0, steepest};
}

}  // namespace

double TrialScore::cost() const {
  return std::log(tracking) + kLoadedWeight * std::log(loaded) +
         kSettledWeight * std::log(settled) + std::pow(moves / kRestlessMoves, 2);
}

Trial::Trial(const StandardisedLog& log, const Ensemble& ensemble,
             const std::vector<double>& tuning, int response_time)
    : phase(std::clamp(static_cast<int>(kPhaseLength * response_time), kShortestPhase,
                       kLongestPhase + kDeadTimesInPhase * log.known_dead_time())) {
  const Partition& partition = ensemble.structure.partition;
  const int last = partition.regions() - 1;
  spreads = last > 0 ? ensemble.gain_spreads(log, response_time) : std::vector{1.0};
  for (double& spread : spreads) spread = std::max(std::min(spread, kMostSpread) / gain_error, 1.0);
  const bool tour = last > 0 && can_steer(log, partition.signal);
  const int home = last / 2;
  const std::vector<int> visits =
      tour ? tour_of(log, ensemble, response_time) : std::vector{home, home};
  const auto steady = [&](int region, const VectorXd& centre, const VectorXd& change) {
    return SteadyStates(log, ensemble.models[0][region], tuning).near(centre, change);
  };
  const VectorXd none = VectorXd::Zero(log.channels());
  const int channel = log.channel_of(partition.signal);
  // The set points also change if the trial stays in one region, or if the scheduling signal is one
  // that the controller cannot affect.
  const bool changing =
      !tour || channel < 0 || (channel < log.inputs && log.measured[channel] != 0);
  const auto phases = std::ssize(visits) + 1;
  MatrixXd states(phases, log.channels());
  signals = log.signals.colwise().mean().replicate(phases, 1);
  for (int k = 0; k < std::ssize(visits); ++k) {
    VectorXd change = none;
    for (int c = 0; c < log.outputs && changing; ++c)
      change[log.inputs + c] = kSetPointReach * log.tracked[c] *
                               (k % 2 == 0   ? 1
                                : c % 2 == 0 ? -1
                                             : -0.3);
    states.row(k) = steady(visits[k], ensemble.centres[visits[k]], change);
    if (tour && channel < 0)
      signals.col(partition.signal.index).tail(phases - k).setConstant(ensemble.points[visits[k]]);
  }
  states.row(phases - 1) = states.row(phases - 2);
  states = (states * log.scales.deviation.asDiagonal()).rowwise() + log.scales.mean.transpose();
  targets = states.rightCols(log.outputs);
  loads = MatrixXd::Zero(phases, log.inputs);
  ranges = (log.scales.high - log.scales.low).head(log.inputs);
  const TuningLayout at({log.inputs, log.outputs});
  for (int c = 0; c < log.inputs; ++c) {
    const double low = tuning[at.u_min + c];
    const double high = tuning[at.u_max + c];
    // The load's sign makes the controller move the input towards the middle, where there is room.
    const double sign =
        states(phases - 1, c) > log.scales.mean[c] + 0.01 * log.scales.deviation[c] ? 1 : -1;
    const double logged = ranges[c];
    if (is_finite(high - low) && high > low) ranges[c] = high - low;
    loads(phases - 1, c) = sign * std::min(kLoadFraction * ranges[c], kLoggedLoadFraction * logged);
    if (log.measured[c] != 0) loads.col(c) = states.col(c);
  }
  for (int region = tour ? home : 0; region <= (tour ? home : last); ++region) {
    VectorXd centre = ensemble.centres[region];
    for (int c = 0; c < log.outputs && !tour; ++c) {
      if (log.tracked[c] != 0) centre[log.inputs + c] = ensemble.centres[home][log.inputs + c];
    }
    rests.push_back(steady(region, centre, none));
  }
}

void delay_inputs(int samples, const std::vector<int>& measured, LoopStart& start) {
  start.actuators.resize(measured.size());
  for (std::size_t c = 0; c < measured.size(); ++c)
    start.actuators[c].delay = measured[c] != 0 ? 0 : samples;
}

TrialRunner::TrialRunner(const StandardisedLog& log, const Ensemble& ensemble, const Trial& trial,
                         const std::shared_ptr<const Program>& program,
                         const SolverSettings& settings)
    : log_(&log), trial_(&trial), backend_(make_cpu_backend(1)), condenses_(program->condenses()) {
  const auto gain_power = [](int loop) { return (loop + 1) % 3 - 1; };
  Ensemble spread = ensemble;
  for (int loop = 0; loop < kTrialLoops; ++loop) {
    for (int region = 0; gain_power(loop) > 0 && region < std::ssize(trial.spreads); ++region)
      spread.scale_gain(1 + loop, region, trial.spreads[region]);
  }
  // The fitted plant would read the first external signal, while the schedule indexes all the
  // records' signals. So the plant is pointed at the schedule's column.
  const FittedPlant fitted =
      spread.plant(log, numbered("u", log.inputs), numbered("y", log.outputs),
                   numbered("s", log.signals.cols()));
  Plant plant = fitted.plant();
  if (!plant.signal_names.empty()) {
    Fitted stepper = fitted.stepper();
    stepper.signal += ensemble.structure.partition.signal.index;
    plant.signal_names = numbered("s", log.signals.cols());
    use_fitted(plant, stepper);
  }
  const auto by_step = [&](const MatrixXd& by_phase) -> MatrixXd {
    return by_phase(Eigen::ArrayXi::LinSpaced(trial.steps(), 0, trial.steps() - 1) / trial.phase,
                    Eigen::all);
  };
  const auto tables =
      std::make_shared<ScenarioTables>(Scenario{.steps = trial.steps(),
                                                .reference = by_step(trial.targets),
                                                .disturbance = by_step(trial.loads),
                                                .signals = by_step(trial.signals),
                                                .preview = 1},
                                       program->dimensions(), log.tracked, log.signals.cols());
  for (int loop = 0; loop < kTrialLoops; ++loop) {
    const VectorXd& rest =
        trial.rests[(2 * loop + 1) * std::ssize(trial.rests) / (Offset{2} * kTrialLoops)];
    LoopStart start(plant, {});
    start.state = fitted.state_at({rest.data(), rest.data() + rest.size()});
    start.random = {0, static_cast<std::uint32_t>(loop)};
    start.record = true;
    start.parameters[FittedPlant::kResample] = 1 + loop;
    start.parameters[FittedPlant::kGain] = std::pow(trial.gain_error, gain_power(loop));
    for (int c = 0; c < log.inputs; ++c)
      start.input[c] = log.scales.mean[c] + log.scales.deviation[c] * rest[c];
    std::fill(start.process_noise.end() - log.outputs, start.process_noise.end(), trial.noise);
    // Loads on several inputs may cancel, so the loops differ in their signs.
    for (int c = 1; c < log.inputs; ++c) {
      if (log.measured[c] == 0 && loop / (2 - c % 2) % 2 == 1) start.disturbance_scale[c] = -1;
    }
    if (loop == kLateLoop && trial.delay > 0) delay_inputs(trial.delay, log.measured, start);
    starts_.push_back(std::move(start));
  }
  loops_ = std::make_unique<ClosedLoops>(*backend_, program, settings, plant, tables, kTrialLoops);
}

std::vector<LoopOutcome> TrialRunner::run(const std::vector<double>& tuning) {
  struct Hopeless {};
  for (LoopStart& start : starts_) start.tuning = tuning;
  double largest = 0;
  for (int c = 0; c < log_->outputs; ++c)
    largest = std::max(largest, log_->tracked[c] * log_->scales.deviation[log_->inputs + c]);
  try {
    return loops_->run(starts_, [&](double /*seconds*/) {
      for (const LoopMetrics& metrics : loops_->metrics()) {
        const double allowed = metrics.steps + kSpareSteps;
        if (metrics.max_error > kRunaway * largest ||
            (condenses_ && (metrics.iterations > kMostIterations * allowed ||
                            metrics.pivots > kMostPivots * allowed)))
          throw Hopeless{};  // NOLINT(hicpp-exception-baseclass): it never leaves this function
      }
    });
  } catch (const Hopeless&) {
    return {};
  }
}

TrialScore TrialRunner::score(const std::vector<LoopOutcome>& outcomes) const {
  const StandardisedLog& log = *log_;
  const int phase = trial_->phase;
  const int steps = trial_->steps();
  if (outcomes.empty() ||
      std::ranges::count(outcomes, "ok", &LoopOutcome::status) < std::ssize(outcomes))
    return {};
  Eigen::ArrayXd squares = Eigen::ArrayXd::Zero(steps);
  double moves = 0;
  for (const LoopOutcome& outcome : outcomes) {
    const auto trace = MatrixXd::Map(outcome.trace.data(), log.channels() + kTraceFields, steps);
    for (int c = 0; c < log.outputs; ++c) {
      for (int step = 0; step < steps && log.tracked[c] != 0; ++step)
        squares[step] += std::pow((trace(log.inputs + c, step) - trial_->targets(step / phase, c)) /
                                      log.scales.deviation[log.inputs + c],
                                  2);
    }
    for (int c = 0; c < log.inputs; ++c)
      moves += log.measured[c] != 0 ? 0 : outcome.mean_input_change[c] / trial_->ranges[c];
  }
  const auto loops = static_cast<double>(outcomes.size());
  squares /= loops * static_cast<double>(std::ranges::count(log.tracked, 1));
  return {
      std::sqrt(squares.head(steps - phase).mean()) + kErrorFloor,
      std::sqrt(squares.tail(phase).mean()) + kErrorFloor,
      std::sqrt(squares.reshaped(phase, steps / phase).bottomRows(phase / 4).mean()) + kErrorFloor,
      moves / (loops * static_cast<double>(std::ranges::count(log.measured, 0)))};
}

}  // namespace deepcgs::detail
