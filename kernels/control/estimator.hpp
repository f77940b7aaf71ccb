#pragma once

// The estimator checks each sample that enters the windows. It replaces a reading that is missing,
// an outlier or stuck by a prediction, and filters the noise of the other readings. It runs on one
// thread.

#include "kernels/control/loop.hpp"

namespace deepcgs::detail {

class Estimator {
 public:
  /// The newest row of the windows holds the sample as it was given. The last step's regions are
  /// still in force, and `local` is the model that served it.
  DEEPCGS_HD Estimator(const Loop& loop, const LocalModel& local)
      : loop_(loop), d_(loop.d), state_(loop.state), local_(local) {}

  /// Replaces implausible reports of the inputs by the commanded values. It must run before the
  /// prediction errors are computed, since they depend on the inputs.
  DEEPCGS_HD void screen_inputs() const {
    double* u = loop_.newest_u();
    for (int c = 0; c < d_.inputs; ++c) {
      state_.replaced[c] = 0;
      if (u[c] != state_.plan[c] || !(fabs(u[c] - u[c - d_.inputs]) <= local_.span(c)))
        screen_input(c, u[c]);
    }
  }

  DEEPCGS_HD void screen_outputs(const double* y) const {
    double* newest = loop_.newest_y();
    // Once it has been read, `expected` is unused until the step's end, so it holds the
    // innovations.
    double* surprises = state_.expected;
    const bool own_prediction =
        state_.scalars.expecting && !d_.filtered && loop_.model.response == FreeResponse::linear;
    for (int c = 0; c < d_.outputs; ++c)
      newest[c] = own_prediction ? state_.expected[c] : newest[c - d_.outputs];
    if (!own_prediction && state_.scalars.taken_over) predict();
    for (int c = 0; c < d_.outputs; ++c) surprises[c] = take(c, y[c]);
    for (int c = 0; d_.filtered && c < d_.outputs; ++c) {
      if (surprises[c] != 0) correct(c, surprises[c]);
    }
  }

 private:
  /// A change within one sample of more than this many times a channel's range in the log is taken
  /// to be impossible.
  static constexpr double kImpossibleChange = 20;
  /// An input that is reported beyond its bounds is believed if it lies within this many of its
  /// ranges of the middle of the log.
  static constexpr double kBelievedInput = 2;
  /// A reading is a spike if its error exceeds a large miss plus these multiples of the recent
  /// errors and of the predicted change. The last term allows for a linear model of a nonlinear
  /// plant.
  static constexpr double kRecentMisses = 3;
  static constexpr double kPredictedChanges = 2;
  static constexpr double kRecentDecay = 0.9;
  /// A spike lasts at most one sample, or this many if its error exceeds the output's standard
  /// deviation in the log.
  static constexpr int kLongestSpike = 3;
  /// A sensor is noisy if its jitter exceeds both kNoisyMiss times a large miss and kNoisySteps
  /// times its resolution. A working sensor that is noisy almost never repeats a reading.
  static constexpr double kNoisyMiss = 0.05;
  static constexpr double kNoisySteps = 3;
  /// A sensor that is not noisy is stuck if, while its reading repeats, the load's estimate changes
  /// by enough to explain an offset of this many standard deviations.
  static constexpr double kStuckOffset = 0.5;
  /// A sensor is frozen after kFrozenSamples stuck samples, or kFrozenHolds times its usual hold if
  /// that is longer.
  static constexpr double kFrozenSamples = 20;
  static constexpr double kFrozenHolds = 4;

  DEEPCGS_HD bool is_impossible(int channel, double distance) const {
    return distance > kImpossibleChange * local_.span(channel) && local_.span(channel) > 0;
  }
  /// Whether `value` is impossibly far from `other`, and is also the further of the two from the
  /// middle of the log.
  DEEPCGS_HD bool is_wild(int channel, double value, double other) const {
    return is_impossible(channel, fabs(value - other)) &&
           fabs(value - local_.middle(channel)) > fabs(other - local_.middle(channel));
  }

  /// Fills a channel's window with one value, as if it had rested there, because its earlier
  /// samples are useless.
  DEEPCGS_HD void refill(double* window, int width, int c, double value) const {
    for (int row = 0; row < d_.history(); ++row) window[row * width + c] = value;
    for (int k = 0; k < d_.outputs; ++k) state_.load[k] = 0;
    state_.scalars.spoilt = d_.history();
    state_.scalars.taken_over = false;
  }

  DEEPCGS_HD void screen_input(int c, double& report) const {
    const double before = (&report)[-d_.inputs];
    const double commanded = state_.scalars.taken_over ? state_.plan[c] : before;
    const TuningLayout at(d_);
    const double* limits = loop_.tuning.region(state_.scalars.regions.target);
    const double beyond = larger(limits[at.u_min + c] - report, report - limits[at.u_max + c]);
    const bool unbelievable = loop_.model.measured[c] == 0 && beyond > local_.span(c) &&
                              fabs(report - local_.middle(c)) > kBelievedInput * local_.span(c) &&
                              !(fabs(report - before) < local_.span(c));
    const bool first_is_filler = (!state_.scalars.has_window || !is_finite(before)) && beyond > 0 &&
                                 loop_.model.measured[c] == 0 &&
                                 is_wild(c, report, local_.middle(c));
    if (first_is_filler) {
      refill(state_.u, d_.inputs, c, NAN);
      state_.replaced[c] = 1;
    } else if (!is_finite(report) || unbelievable || is_wild(c, report, commanded)) {
      report = commanded;
      state_.replaced[c] = 1;
      state_.scalars.spoilt = d_.history();
    } else if (!is_finite(before) || is_wild(c, before, report)) {
      refill(state_.u, d_.inputs, c, report);
    }
  }

  /// Replaces the newest outputs, which must be finite, by the one-step predictors' values.
  DEEPCGS_HD_CALLED void predict() const {
    for (int c = 0; c < d_.outputs; ++c) {
      double error = -state_.load[c];
      for (int region = 0; region < d_.regions; ++region) {
        if (const double share = loop_.share(region); share != 0)
          error += share * loop_.local(region).error(ThreadTeam{}, state_.u, c);
      }
      if (is_finite(error)) loop_.newest_y()[c] -= local_.deviation(d_.inputs + c) * error;
    }
  }

  /// Handles a reading that equals the previous one. Returns whether it carries no new information
  /// about the plant.
  DEEPCGS_HD bool is_stale(int c, SensorState& sensor) const {
    const double hold = local_.hold(c);
    if (++sensor.repeats < hold) return sensor.bridged > 0;
    const bool noisy = sensor.jitter > kNoisyMiss * local_.large_miss(c) &&
                       sensor.jitter > kNoisySteps * sensor.resolution && sensor.resolution > 0;
    // A load shifts an output's steady state by load / leak. For a nearly integrating output, the
    // shift is limited to what builds up over one horizon.
    const double leak = larger(fabs(local_.excess(c, d_.inputs + c)), 1.0 / d_.horizon);
    // A noise filter's estimate of the load lags, and may grow while the plant is at rest, so
    // filtered outputs skip this test.
    const bool winding =
        local_.filter_gain(c) == 0 && fabs(state_.load[c] - sensor.load) > kStuckOffset * leak;
    if (noisy || winding) ++sensor.stuck;
    state_.frozen[c] = sensor.stuck >= larger(kFrozenSamples, kFrozenHolds * hold) ? 1 : 0;
    // The true output is at least as far out as a clipped reading. That reading replaces a less
    // extreme prediction, so that the loop keeps correcting.
    if (sensor.clipped != 0) return sensor.clipped * (loop_.newest_y()[c] - sensor.reading) > 0;
    if (state_.frozen[c] != 0) state_.load[c] = sensor.load;
    return noisy || state_.frozen[c] != 0;
  }

  /// Returns the output's set point, or `value` if the output is not tracked, clamped to the
  /// output's bounds.
  DEEPCGS_HD double wanted(int c, double value) const {
    const LoopPorts& ports = loop_.view.ports;
    const Offset row = larger(ports.step_of(loop_.index), Offset{0});
    if (loop_.model.tracked[c] != 0)
      value = ports.reference[loop_.index * ports.reference_stride + row * d_.outputs + c];
    const double* limits = loop_.tuning.region(state_.scalars.regions.target);
    return clamped(value, limits[TuningLayout(d_).y_min + c], limits[TuningLayout(d_).y_max + c]);
  }

  /// Returns −1 or 1 if a repeated reading may be at that end of the sensor's range, and otherwise
  /// 0. A sensor that stops at its most extreme reading so far, well away from the wanted value, is
  /// more likely saturated than stuck.
  DEEPCGS_HD double clipped_side(int c, const SensorState& sensor) const {
    const double excess = sensor.reading - wanted(c, sensor.reading);
    if (!(fabs(excess) > local_.large_miss(c) && sensor.lowest < sensor.highest)) return 0;
    const double furthest = excess > 0 ? sensor.highest : sensor.lowest;
    return sensor.reading == furthest ? copysign(1.0, excess) : 0;
  }

  /// Judges a reading before there is any prediction. One that is impossibly far from both the log
  /// and the set point is taken to be a placeholder until it changes.
  DEEPCGS_HD bool accepts_first(int c, SensorState& sensor, double reading) const {
    const bool moves = sensor.spikes > 0 && reading != sensor.reading;
    const bool filler =
        !moves && loop_.model.relative[c] == 0 &&
        is_wild(d_.inputs + c, reading, local_.middle(d_.inputs + c)) &&
        (loop_.model.tracked[c] == 0 || is_wild(d_.inputs + c, reading, wanted(c, reading)));
    sensor.spikes = filler ? 1 : 0;
    sensor.reading = sensor.lowest = sensor.highest = reading;
    if (!filler) return true;
    for (int row = 0; row < d_.history(); ++row) state_.y[row * d_.outputs + c] = NAN;
    return false;
  }

  /// Returns whether the reading is to be used. The newest row holds its prediction.
  DEEPCGS_HD bool accepts(int c, double reading) const {
    SensorState& sensor = state_.sensors[c];
    const double* predicted = loop_.newest_y() + c;
    if (!is_finite(reading) || !loop_.model.estimator) return is_finite(reading);
    if (!is_finite(*predicted) || !state_.scalars.has_window)
      return accepts_first(c, sensor, reading);
    const double change = fabs(reading - sensor.reading);
    sensor.reading = reading;
    const double miss = fabs(reading - *predicted);
    if (is_impossible(d_.inputs + c, miss)) return !is_wild(d_.inputs + c, reading, *predicted);
    if (!state_.scalars.taken_over) return true;
    if (change == 0) {
      if (sensor.repeats == 0) sensor.clipped = clipped_side(c, sensor);
      if (is_stale(c, sensor)) return false;
      if (sensor.clipped != 0) return true;
    } else {
      if (change < sensor.resolution || sensor.resolution == 0) sensor.resolution = change;
      sensor.repeats = sensor.stuck = 0;
      sensor.load = state_.load[c];
    }
    const double usual = local_.large_miss(c) + kRecentMisses * sensor.recent +
                         kPredictedChanges * fabs(*predicted - predicted[-d_.outputs]);
    const int longest = miss > local_.deviation(d_.inputs + c) ? kLongestSpike : 1;
    const bool jumps = miss * miss > sensor.age * usual * usual;
    // A failed sensor jumps straight to its final value, whereas a plant passes through values in
    // between. So the first jump does not widen the range.
    if (change > 0 && (!jumps || sensor.spikes > 0)) {
      sensor.lowest = smaller(sensor.lowest, reading);
      sensor.highest = larger(sensor.highest, reading);
    }
    if (jumps && ++sensor.spikes <= longest) return false;
    sensor.spikes = 0;
    if (change == 0) return true;
    sensor.recent = larger(kRecentDecay * sensor.recent, miss);
    sensor.jitter = larger(kRecentDecay * sensor.jitter, smaller(miss, change));
    return true;
  }

  /// Puts a reading into the windows, or leaves its prediction there. Returns the innovation for
  /// the noise filter, or 0 if the filter has nothing to do.
  DEEPCGS_HD double take(int c, double reading) const {
    SensorState& sensor = state_.sensors[c];
    double* newest = loop_.newest_y() + c;
    sensor.age = 1 + larger(sensor.bridged, sensor.repeats);
    state_.frozen[c] = 0;
    if (!accepts(c, reading)) {
      ++sensor.bridged;
      state_.scalars.spoilt = d_.history();
      return 0;
    }
    const double surprise = reading - *newest;
    const double gap = 1 + sensor.bridged;
    sensor.bridged = 0;
    if (!is_finite(surprise) ||
        (loop_.model.estimator && is_wild(d_.inputs + c, *newest, reading))) {
      refill(state_.y, d_.outputs, c, reading);
      sensor = {};
      sensor.reading = sensor.lowest = sensor.highest = reading;
      sensor.age = kInfinity;
      return 0;
    }
    if (const double gain = local_.filter_gain(c); gain != 0 && state_.scalars.taken_over)
      return surprise * smaller(gap, 1 / fabs(gain));
    *newest = reading;
    // The error has built up over the missing samples, so it is spread over them. In a single
    // sample it would look like a fast change of the output.
    for (int back = 1; back < gap && back < d_.history(); ++back)
      newest[-back * d_.outputs] += surprise * (1 - back / gap);
    return 0;
  }

  DEEPCGS_HD void correct(int c, double surprise) const {
    const int window = d_.t_ini * d_.outputs;
    add_scaled(ThreadTeam{}, surprise, local_.filter(c), loop_.newest_y() + d_.outputs - window,
               window);
    add_scaled(ThreadTeam{}, surprise, local_.filter(c) + window, state_.load, d_.outputs);
  }

  const Loop& loop_;
  const Dimensions& d_;
  const LoopState& state_;
  const LocalModel& local_;
};

}  // namespace deepcgs::detail
