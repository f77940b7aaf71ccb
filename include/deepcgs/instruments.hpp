#pragma once

// The imperfections of a simulated loop's sensors and actuators. Times are in seconds, and the
// defaults change nothing. docs/instruments.md says what happens within a sample.

#include "deepcgs/settings.hpp"

namespace deepcgs {

/// The imperfections of one sensor. The output passes through the lag, the delay, the gain and the
/// bias, in that order. The sensor noise is then added, and the result is rounded.
struct Sensor {
  /// The factor by which the sensor multiplies the output.
  double gain = 1;
  /// The constant that the sensor adds to the output.
  double bias = 0;
  /// The time constant of a first-order lag, in seconds.
  double lag = 0;
  /// The delay in seconds, which need not be a whole number of samples.
  double delay = 0;
  /// The resolution. Each reading is rounded to the nearest multiple of it, unless it is 0.
  double quantum = 0;
  /// The probability that a reading is NaN.
  double dropout = 0;
};

/// The imperfections of one actuator. The command is rounded, and then passes through the rate
/// limit, the backlash, the gain, the delay and the lag. The actuator starts at rest at the initial
/// input.
struct Actuator {
  /// The factor that multiplies the command's distance from the initial input.
  double gain = 1;
  /// The time constant of a first-order lag, in seconds.
  double lag = 0;
  /// The delay in seconds.
  double delay = 0;
  /// The resolution. Each command is rounded to the nearest multiple of it, unless it is 0.
  double quantum = 0;
  /// The largest change of the input per second.
  double rate_limit = kInfinity;
  /// The full width of the backlash. The actuator starts in the middle of it.
  double backlash = 0;
};

}  // namespace deepcgs
