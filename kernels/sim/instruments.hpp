#pragma once

// What the sensors and the actuators of a batch of loops do in a sample.

#include "deepcgs/instruments.hpp"
#include "kernels/base/team.hpp"

namespace deepcgs::detail {

/// A delay within this fraction of a sample of a whole number of samples is rounded to that number.
inline constexpr double kWholeSampleFraction = 1e-9;
inline constexpr int kMostDelaySamples = 100'000;

/// The course of an actuator's output over one sample. Its delayed command changes at kSwitch. Up
/// to then the output is kBefore + kEarlyGap · exp(−kRate t), and from then on it is
/// kAfter + kLateGap · exp(−kRate (t − kSwitch)).
struct ActuatorCourse {
  enum Entry { kBefore, kAfter, kEarlyGap, kLateGap, kSwitch, kRate, kSize };
};

/// The course of a sensor over one sample. kLagged is the output after the sensor's first-order
/// lag, whose rate is kRate. A kRate of 0 means no lag. kTaken is the lagged value at the time
/// kTime within the sample, for a delay that ends between samples.
struct SensorCourse {
  enum Entry { kRate, kTime, kLagged, kTaken, kSize };
};

DEEPCGS_HD inline int course_size(int inputs, int outputs) {
  return inputs * ActuatorCourse::kSize + outputs * SensorCourse::kSize;
}

struct ActuatorState {
  double rest;  ///< The initial input.
  double rate_limited;
  double played;  ///< The value after the backlash.
  double lagged;
};

/// The actuators and sensors of a batch. The arrays are indexed by loop, and then by channel. They
/// are null if every instrument is ideal.
struct Instruments {
  int inputs = 0;
  int outputs = 0;
  double sample_time = 0;
  const Actuator* actuators = nullptr;
  const Sensor* sensors = nullptr;
  ActuatorState* states = nullptr;
  /// Each loop's actuators come before its sensors, here and in `rings`.
  double* courses = nullptr;
  double* rings = nullptr;  ///< The last `history` values that went into each delay.
  int history = 0;
  /// Whether the plant itself integrates the actuators' courses, and fills in the sensors' courses.
  bool integrated = false;

  /// Returns the mean input that the plant receives over the sample, including the `load`.
  DEEPCGS_HD double actuate(Offset loop, int c, int step, double command, double load) const {
    const Actuator& own = actuators[loop * inputs + c];
    ActuatorState& state = states[loop * inputs + c];
    double* ring = rings + (loop * (inputs + outputs) + c) * history;
    if (step < 0) {
      state = {command, command, command, command};
    } else {
      const double reach = own.rate_limit * sample_time;
      const double moved = state.rate_limited = clamped(
          rounded(command, own.quantum), state.rate_limited - reach, state.rate_limited + reach);
      state.played =
          is_nan(moved) ? moved
                        : clamped(state.played, moved - own.backlash / 2, moved + own.backlash / 2);
      ring[step % history] = state.played + (own.gain - 1) * (state.played - state.rest);
    }
    const Split delay = split(own.delay);
    const auto earlier = [&](int back) {
      return step < back ? state.rest : ring[(step - back) % history];
    };
    const double before = earlier(delay.samples + 1);
    const double after = earlier(delay.samples);
    const double rate = rate_of(own.lag);
    const double start = state.lagged;
    const double early_gap = rate > 0 ? start - before : 0;
    const double late_gap = rate > 0 ? before + early_gap * exp(-rate * delay.rest) - after : 0;
    state.lagged = rate > 0 ? after + late_gap * exp(-rate * (sample_time - delay.rest)) : after;
    double* course =
        courses + loop * course_size(inputs, outputs) + Offset{c} * ActuatorCourse::kSize;
    course[ActuatorCourse::kBefore] = before + load;
    course[ActuatorCourse::kAfter] = after + load;
    course[ActuatorCourse::kEarlyGap] = early_gap;
    course[ActuatorCourse::kLateGap] = late_gap;
    course[ActuatorCourse::kSwitch] = delay.rest;
    course[ActuatorCourse::kRate] = rate;
    // The integral of a lag's output is that of its input, less the lag times the output's change.
    const double lost = rate > 0 ? own.lag * (state.lagged - start) : 0;
    return after + ((before - after) * delay.rest - lost) / sample_time + load;
  }

  /// Returns the sensor's reading of the true output y at the end of a sample. `age` counts the
  /// samples before this one, and the output is assumed constant before the first.
  DEEPCGS_HD double sense(Offset loop, int c, int age, double y, double noise) const {
    const Sensor& own = sensors[loop * outputs + c];
    double* course = courses + loop * course_size(inputs, outputs) + course_size(inputs, c);
    double* ring = rings + (loop * (inputs + outputs) + inputs + c) * history;
    const Split delay = split(own.delay);
    const double rate = course[SensorCourse::kRate] = rate_of(own.lag);
    course[SensorCourse::kTime] = sample_time - delay.rest;
    double& lagged = course[SensorCourse::kLagged];
    double& taken = course[SensorCourse::kTaken];
    const double last = lagged;
    if (age == 0 || rate == 0)
      lagged = y;
    else if (!integrated)
      lagged = y + (last - y) * exp(-rate * sample_time);
    if (age == 0 || delay.rest == 0)
      taken = lagged;
    else if (!integrated)
      taken = lagged + (last - lagged) * delay.rest / sample_time;
    ring[age % history] = taken;
    const double delayed = ring[larger(age - delay.samples, 0) % history];
    return rounded(own.gain * delayed + own.bias + noise, own.quantum);
  }

 private:
  struct Split {
    int samples;
    double rest;  ///< The remainder of the delay, in seconds.
  };
  DEEPCGS_HD Split split(double delay) const {
    const double samples = delay / sample_time;
    const double whole = floor(samples + kWholeSampleFraction);
    return {static_cast<int>(whole),
            samples - whole < kWholeSampleFraction ? 0 : (samples - whole) * sample_time};
  }
  DEEPCGS_HD double rate_of(double lag) const {
    return lag > kWholeSampleFraction * sample_time ? 1 / lag : 0;
  }
  DEEPCGS_HD static double rounded(double value, double quantum) {
    return quantum > 0 && is_finite(value / quantum) ? quantum * round(value / quantum) : value;
  }
};

}  // namespace deepcgs::detail
