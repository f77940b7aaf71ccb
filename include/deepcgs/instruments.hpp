#pragma once

// The imperfections of a simulated loop's sensors and actuators. Times are in seconds, and the
// defaults change nothing. docs/instruments.md says what happens within a sample.

#include "deepcgs/settings.hpp"

namespace deepcgs {

/// An output passes the lag, the delay, the gain and the bias. It then gets the sensor noise, and
/// is rounded.
struct Sensor {
  double gain = 1;
  double bias = 0;
  /// The time constant of a first-order lag.
  double lag = 0;
  /// It need not be a whole number of samples.
  double delay = 0;
  /// A reading is rounded to the nearest multiple of this, unless it is 0.
  double quantum = 0;
  /// The probability that a reading is NaN.
  double dropout = 0;
};

/// A command is rounded, and then passes the rate limit, the backlash, the gain, the delay and the
/// lag. The actuator starts at rest, at the initial input.
struct Actuator {
  /// It acts on the distance from the initial input.
  double gain = 1;
  double lag = 0;
  double delay = 0;
  double quantum = 0;
  /// The largest change in a second.
  double rate_limit = kInfinity;
  /// The whole width of the play, in the middle of which the actuator starts.
  double backlash = 0;
};

}  // namespace deepcgs
