#pragma once

// Channels that each have times of their own, and how they become the columns of one table.

#include <optional>

#include "src/data/formats/table.hpp"

namespace deepcgs::detail {

struct TimedReading {
  double time;
  double value;     ///< NaN for a failed reading.
  std::size_t row;  ///< The row of the table that the reading came from.
};

struct TimeSeries {
  /// The series' own name, and then the names by which the options ask for it.
  std::vector<std::string> names;
  /// Whether to interpolate linearly. Otherwise each value holds until the next.
  bool interpolated = false;
  std::vector<TimedReading> readings{};
};

/// Returns the names of the inputs, outputs and signals, each with a flag that is true for an
/// output.
std::vector<std::pair<std::string, bool>> chosen_channels(const LogOptions& options);

/// The column of tags, if the table has a row for each tag and time and the options name tags.
std::optional<std::size_t> tag_column_of(const Table& table, const LogOptions& options);

/// Returns one series for each chosen channel. Throws InputError if a tag or a column cannot be
/// found.
std::vector<TimeSeries> series_of_tags(Table& table, std::size_t tags, std::size_t time,
                                       const LogOptions& options);

/// Returns a table with a column for each series, and a last column for the time. `time` is the
/// index of the time column in `source`.
Table sampled(std::vector<TimeSeries> series, const Table& source, std::size_t time,
              const LogOptions& options);

}  // namespace deepcgs::detail
