#pragma once

#include <functional>
#include <utility>

#include "kernels/base/deadline.hpp"

namespace deepcgs::detail {

/// Splits work into laps, and measures the wall-clock time and the processor time of each. Reading
/// the processor's clock is a system call, which would take longer than a small step, so that clock
/// is read only at intervals. A thread that is descheduled waits far longer than one interval. Any
/// wall-clock time in excess of the processor time is therefore subtracted from the lap that has
/// just ended.
class ProcessorTimer {
 public:
  struct Lap {
    double wall;
    double processor;
  };

  explicit ProcessorTimer(std::function<double()> clock) : clock_(std::move(clock)) {}

  Lap lap() {
    constexpr double kSecondsBetweenReadings = 1e-4;
    const double now = watch_.seconds();
    const double wall = now - std::exchange(lap_start_, now);
    if (now - read_at_ < kSecondsBetweenReadings) return {wall, wall};
    const double earlier = std::exchange(reading_, clock_());
    const double lost = now - std::exchange(read_at_, now) - (reading_ - earlier);
    return {wall, larger(wall - lost, 0.0)};
  }

 private:
  std::function<double()> clock_;
  double reading_ = clock_();
  Stopwatch watch_;
  double read_at_ = 0;
  double lap_start_ = 0;
};

}  // namespace deepcgs::detail
