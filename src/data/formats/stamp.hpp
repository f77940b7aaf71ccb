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
    without_seconds,  ///< Hours and minutes, which could also be minutes and seconds.
    of_hour,          ///< Minutes and seconds, as Excel shows them.
    duration,
  };
  /// The days since 1970, for each Order of day and month. Both are empty if there is no date.
  std::array<std::optional<int>, 2> days;
  Clock clock = Clock::none;
  double seconds = 0;  ///< The time in seconds, minus the offset of the time zone.

  std::string_view unknown_zone;

  bool dated() const { return days[kDayFirst] || days[kMonthFirst]; }
};

std::optional<Stamp> parse_stamp(std::string_view text);

/// The seconds in a unit such as "ms" or "min".
std::optional<double> seconds_in(std::string_view unit);

}  // namespace deepcgs::detail
