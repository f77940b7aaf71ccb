#pragma once

// One time stamp, date, time of day or duration, as people write them.

#include <array>
#include <optional>
#include <string_view>

namespace deepcgs::detail {

struct Stamp {
  enum Order { kDayFirst, kMonthFirst };
  enum class Clock {
    none,
    of_day,
    without_seconds,  ///< Of day, and so not to be told from minutes and seconds.
    of_hour,          ///< Minutes and seconds, as Excel shows them.
    duration,
  };
  /// Days since 1970, by Order. Both are empty if there is no date.
  std::array<std::optional<int>, 2> days;
  Clock clock = Clock::none;
  double seconds = 0;  ///< Less the zone's offset.

  std::string_view unknown_zone;

  bool dated() const { return days[kDayFirst] || days[kMonthFirst]; }
};

std::optional<Stamp> parse_stamp(std::string_view text);

/// The seconds in a unit such as "ms" or "min".
std::optional<double> seconds_in(std::string_view unit);

}  // namespace deepcgs::detail
