#pragma once

// The estimator stands in front of the windows. It puts a prediction in the place of a reading that
// is missing, wild or stuck, and filters the noise of the others. One thread does all of it.

#include "kernels/control/loop.hpp"

namespace deepcgs::detail {

class Estimator {
 public:
  /// The newest row of the windows holds the sample as it was given. The last step's regions are
  /// still in force, and `local` is the model that served it.
  DEEPCGS_HD Estimator(const Loop& loop, const LocalModel& local)
      : loop_(loop), d_(loop.d), state_(loop.state), local_(local) {}

  /// Replaces the reports that cannot be true by what was commanded. It comes before the misses
  /// are known, since those depend on the inputs.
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
    // Once it has been read, `expected` is free until the step's end.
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
  /// No plant moves by this many times its range in the log within a sample.
  static constexpr double kImpossibleChange = 20;
  /// An input beyond its bounds is believed up to this many of its ranges from the log's middle.
  static constexpr double kBelievedInput = 2;
  /// A reading is a spike beyond a large miss plus these multiples of the recent misses and of the
  /// predicted change, which a model of a curved plant gets wrong.
  static constexpr double kRecentMisses = 3;
  static constexpr double kPredictedChanges = 2;
  static constexpr double kRecentDecay = 0.9;
  /// A spike lasts one sample, or this many if it is beyond the output's deviation in the log.
  static constexpr int kLongestSpike = 3;
  /// A sensor is noisy if its jitter exceeds this fraction of a large miss, and that many of
  /// its smallest steps. It then all but never repeats a reading.
  static constexpr double kNoisyMiss = 0.05;
  static constexpr double kNoisySteps = 3;
  /// Any other sensor is stuck once the load's estimate explains an offset of this many deviations.
  static constexpr double kStuckOffset = 0.5;
  /// It is frozen after so many stuck samples, or that many of its usual holds.
  static constexpr double kFrozenSamples = 20;
  static constexpr double kFrozenHolds = 4;

  DEEPCGS_HD bool is_impossible(int channel, double distance) const {
    return distance > kImpossibleChange * local_.span(channel) && local_.span(channel) > 0;
  }
  /// Whether `value` is impossibly far from `other`, and is the one further from the log.
  DEEPCGS_HD bool is_wild(int channel, double value, double other) const {
    return is_impossible(channel, fabs(value - other)) &&
           fabs(value - local_.middle(channel)) > fabs(other - local_.middle(channel));
  }

  /// Takes a channel to have rested at that value, because what the windows hold of it is useless.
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

  /// Follows a reading that equals the last. Returns whether it is no news of the plant.
  DEEPCGS_HD bool is_stale(int c, SensorState& sensor) const {
    const double hold = local_.hold(c);
    if (++sensor.repeats < hold) return sensor.bridged > 0;
    const bool noisy = sensor.jitter > kNoisyMiss * local_.large_miss(c) &&
                       sensor.jitter > kNoisySteps * sensor.resolution && sensor.resolution > 0;
    // A load moves an output by itself over this excess, or by a horizon of it if that is less.
    const double leak = larger(fabs(local_.excess(c, d_.inputs + c)), 1.0 / d_.horizon);
    // A filter's estimate lags, so it may grow by that much while the plant rests.
    const bool winding =
        local_.filter_gain(c) == 0 && fabs(state_.load[c] - sensor.load) > kStuckOffset * leak;
    if (noisy || winding) ++sensor.stuck;
    state_.frozen[c] = sensor.stuck >= larger(kFrozenSamples, kFrozenHolds * hold) ? 1 : 0;
    // The output is at least as far out as a clipped reading, so the loop goes on pushing.
    if (sensor.clipped != 0) return sensor.clipped * (loop_.newest_y()[c] - sensor.reading) > 0;
    if (state_.frozen[c] != 0) state_.load[c] = sensor.load;
    return noisy || state_.frozen[c] != 0;
  }

  /// Where the loop wants an output that has that value.
  DEEPCGS_HD double wanted(int c, double value) const {
    const LoopPorts& ports = loop_.view.ports;
    const Offset row = larger(ports.step_of(loop_.index), Offset{0});
    if (loop_.model.tracked[c] != 0)
      value = ports.reference[loop_.index * ports.reference_stride + row * d_.outputs + c];
    const double* limits = loop_.tuning.region(state_.scalars.regions.target);
    return clamped(value, limits[TuningLayout(d_).y_min + c], limits[TuningLayout(d_).y_max + c]);
  }

  /// A sensor that stops at its furthest reading yet, and well away from where the loop wants it,
  /// has more likely reached the end of its range than stuck at that very moment.
  DEEPCGS_HD double clipped_side(int c, const SensorState& sensor) const {
    const double excess = sensor.reading - wanted(c, sensor.reading);
    if (!(fabs(excess) > local_.large_miss(c) && sensor.lowest < sensor.highest)) return 0;
    const double furthest = excess > 0 ? sensor.highest : sensor.lowest;
    return sensor.reading == furthest ? copysign(1.0, excess) : 0;
  }

  /// Before there is a prediction, a reading that is impossibly far from both the log and the set
  /// point is a filler until it changes.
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
    // A failed sensor jumps to its last value at once, but a plant passes through others.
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

  /// Puts a reading into the windows, or leaves its prediction there. Returns what is left for the
  /// noise filter to act on.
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
    // The error has grown over the gap. Were it all put into one sample, it would look like a rate.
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
