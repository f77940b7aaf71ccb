#pragma once

// Channels that each have times of their own, and how they become the columns of one table.

#include <optional>

#include "src/data/formats/table.hpp"

namespace deepcgs::detail {

struct TimedReading {
  double time;
  double value;     ///< NaN from a failed reading on.
  std::size_t row;  ///< Of the table that it came from.
};

struct TimeSeries {
  std::vector<std::string> names;  ///< By which it is asked for, after its own.
  bool interpolated = false;       ///< Otherwise it holds each value until the next.
  std::vector<TimedReading> readings{};
};

/// The inputs, outputs and signals, and for each whether it is an output.
std::vector<std::pair<std::string, bool>> chosen_channels(const LogOptions& options);

/// The column of tags, if the table has a row for each tag and time and the options name tags.
std::optional<std::size_t> tag_column_of(const Table& table, const LogOptions& options);

/// One for each chosen channel. Throws InputError if a tag or a column cannot be found.
std::vector<TimeSeries> series_of_tags(Table& table, std::size_t tags, std::size_t time,
                                       const LogOptions& options);

/// A column for each series, and a last one for the time, which `time` gave in `source`.
Table sampled(std::vector<TimeSeries> series, const Table& source, std::size_t time,
              const LogOptions& options);

}  // namespace deepcgs::detail
