// The processing that all formats share once they are a table: marking missing values, ordering the
// rows in time, and resampling.

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "src/base/text.hpp"
#include "src/data/formats/cell.hpp"
#include "src/data/formats/series.hpp"

namespace deepcgs::detail {
namespace {

/// Whether the column holds the time of each row. This test is stricter than plainly_holds_time(),
/// since a duration or a "time_left" may count down.
bool tells_the_time(const Column& column) {
  if (!column.fault.empty()) return false;
  return column.stamps == Stamps::dates || column.stamps == Stamps::clocks ||
         std::ranges::any_of(column.names, [](std::string_view name) {
           const std::string stem = folded(name.substr(0, name.find_first_of("([/")));
           constexpr std::array kStems = {"time",   "t",  "timestamp", "datetime", "times",
                                          "timems", "ts", "tms",       "tstamp",   "zeit"};
           return std::ranges::count(kStems, stem) > 0 && (stem != "t" || name.starts_with('t')) &&
                  (stem != "ts" || name.starts_with("t_"));
         });
}

std::optional<std::size_t> time_column_of(const Table& table, const LogOptions& options) {
  std::vector<std::string> ignored;
  if (!options.time.empty()) return table.find_time(options.time, ignored);
  std::optional<std::size_t> found;
  for (std::size_t c = 0; c < table.columns.size(); ++c) {
    if (!tells_the_time(table.columns[c])) continue;
    if (median_step(table.columns[c].values) > 0) return c;
    if (!found) found = c;
  }
  return found;
}

/// Whether the times run backwards. A column that the user has not `named` as the time must fall at
/// nearly every step.
bool runs_backwards(const std::vector<double>& time, bool named) {
  std::size_t falls = 0;
  std::size_t rises = 0;
  for (std::size_t row = 1; row < time.size(); ++row) {
    falls += time[row] < time[row - 1] ? 1 : 0;
    rises += time[row] > time[row - 1] ? 1 : 0;
  }
  return named ? median_step(time) < 0 : falls > 20 * rises;
}

void reverse_rows(Table& table, std::size_t time) {
  const std::size_t rows = table.columns[time].values.size();
  table.warnings.push_back(
      fmt::format("by \"{}\", the rows run from the newest to the oldest, so they were reversed",
                  excerpt(table.name_of(time))));
  for (Column& column : table.columns) {
    if (column.values.size() == rows) std::ranges::reverse(column.values);
  }
  std::ranges::reverse(table.lines);
}

std::vector<TimeSeries> series_of_columns(Table& table, std::size_t time,
                                          const LogOptions& options) {
  std::vector<TimeSeries> all;
  for (const auto& [name, is_output] : chosen_channels(options)) {
    for (const std::size_t c : table.find(name, table.warnings)) {
      const Column& column = table.checked(c, false, table.warnings);
      const std::vector<double>& times =
          table.columns[column.own_time >= 0 ? column.own_time : time].values;
      if (times.size() != column.values.size())
        throw InputError(fmt::format("{}: {} has {} samples, but {} has {}", table.name,
                                     table.name_of(c), column.values.size(), table.name_of(time),
                                     times.size()));
      TimeSeries& series = all.emplace_back(TimeSeries{{table.name_of(c), name}, is_output});
      for (std::size_t row = 0; row < times.size(); ++row)
        series.readings.push_back({times[row], column.values[row], row});
    }
  }
  return all;
}

/// Replaces the numbers that mean "missing" with NaN, and returns whether the channels have
/// different times.
bool prepare_columns(Table& table, const LogOptions& options) {
  const CellList missing(options.missing);
  const std::vector<double>* times = nullptr;
  bool differ = false;
  std::vector<std::string> ignored;
  for (const auto& [name, is_output] : chosen_channels(options)) {
    for (const std::size_t c : table.find(name, ignored)) {
      Column& column = table.columns[c];
      if (!options.missing.empty())
        std::ranges::replace_if(
            column.values, [&](double v) { return missing.holds(v); }, NAN);
      if (column.own_time < 0) continue;
      const std::vector<double>& own = table.columns[column.own_time].values;
      differ =
          differ || (times != nullptr && !std::ranges::equal(own, *times, [](double a, double b) {
                       return a == b || std::isnan(a) || std::isnan(b);
                     }));
      times = &own;
    }
  }
  return differ;
}

}  // namespace

std::vector<std::pair<std::string, bool>> chosen_channels(const LogOptions& options) {
  std::vector<std::pair<std::string, bool>> channels;
  for (const auto* group : {&options.inputs, &options.outputs, &options.signals}) {
    for (const std::string& name : *group) {
      if (std::ranges::count(channels, name, &std::pair<std::string, bool>::first) == 0)
        channels.emplace_back(name, group == &options.outputs);
    }
  }
  return channels;
}

Table arranged(Table table, const LogOptions& options) {
  for (const auto& [name, seconds] :
       {std::pair{"resample", options.resample}, {"max_gap", options.max_gap}}) {
    if (!(seconds >= 0 && std::isfinite(seconds)))
      throw InputError(fmt::format("{} must be a number of seconds above 0", name));
  }
  if (options.max_gap > 0 && options.resample == 0)
    throw InputError("max_gap needs resample to be set too");
  if (options.inputs.empty() || options.outputs.empty()) return table;
  const std::optional<std::size_t> tags = tag_column_of(table, options);
  if (!tags && !options.good_quality.empty())
    throw InputError(
        table.name +
        ": good_quality is for a table in long format, and this table is not in that format");
  const bool own_times = !tags && prepare_columns(table, options);
  std::optional<std::size_t> time = time_column_of(table, options);
  if (!tags && !own_times && options.resample == 0) {
    if (time && runs_backwards(table.columns[*time].values, !options.time.empty()))
      reverse_rows(table, *time);
    return table;
  }
  if (!time) {
    const auto plain = std::ranges::find_if(table.columns, [](const Column& column) {
      return column.stamps != Stamps::none || plainly_holds_time(column);
    });
    if (plain == table.columns.end())
      throw InputError(table.name + ": name its column of times, with the time option (--time)");
    time = plain - table.columns.begin();
  }
  table.checked(*time, true, table.warnings);
  std::vector<TimeSeries> series = tags ? series_of_tags(table, *tags, *time, options)
                                        : series_of_columns(table, *time, options);
  return sampled(std::move(series), table, *time, options);
}

}  // namespace deepcgs::detail
