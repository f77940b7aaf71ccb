#pragma once

#include <chrono>

#include "kernels/base/team.hpp"

namespace deepcgs::detail {

/// Measures the wall-clock time since its construction.
class Stopwatch {
 public:
  double seconds() const { return std::chrono::duration<double>(Clock::now() - start_).count(); }

 private:
  using Clock = std::chrono::steady_clock;
  Clock::time_point start_ = Clock::now();
};

/// A time limit that starts at its construction. An infinite limit never reads the clock.
class Deadline {
 public:
  explicit Deadline(double seconds) : seconds_(seconds) {
    if (is_finite(seconds)) start_ = Clock::now();
  }
  double seconds_left() const {
    if (!is_finite(seconds_)) return kInfinity;
    return seconds_ - std::chrono::duration<double>(Clock::now() - start_).count();
  }
  bool passed() const { return seconds_left() <= 0; }

 private:
  using Clock = std::chrono::steady_clock;
  double seconds_;
  Clock::time_point start_;
};

}  // namespace deepcgs::detail
