// Resamples channels that have their own times onto a common set of times.

#include <fmt/format.h>

#include <algorithm>
#include <cfloat>
#include <cmath>

#include "src/base/text.hpp"
#include "src/data/formats/series.hpp"

namespace deepcgs::detail {
namespace {

/// A gap longer than this many of a channel's usual steps is taken for an outage.
constexpr double kBridgedSteps = 10;
/// A warning is given if an output is interpolated across more than this many of its usual steps.
constexpr double kDoubtfulSteps = 5;
/// As seconds since 1970 this is the year 5138, so larger times must be in milliseconds or a finer
/// unit.
constexpr double kLatestUnixTime = 1e11;
/// A reading counts as taken at a sample's time if it is within this fraction of a sampling period.
constexpr double kTimeRounding = 1e-5;

/// Leaves one reading for each time, in rising order.
void put_in_order(TimeSeries& series, Table& table) {
  std::vector<TimedReading>& readings = series.readings;
  std::erase_if(readings, [](const TimedReading& reading) { return std::isnan(reading.time); });
  const std::string name = excerpt(series.names.front());
  if (readings.empty()) throw InputError(fmt::format("{}: \"{}\" has no times", table.name, name));
  if (readings.front().time > readings.back().time) std::ranges::reverse(readings);
  const bool sorted = std::ranges::is_sorted(readings, {}, &TimedReading::time);
  if (!sorted) {
    table.warnings.push_back(fmt::format(
        "the rows of \"{}\" are not in the order of time, and were sorted; where a clock was set "
        "back, that mixes two stretches",
        name));
    std::ranges::stable_sort(readings, {}, &TimedReading::time);
  }
  // A step change may be written as two rows with the same time, and then the later row holds. If
  // the rows were out of order, neither value is trusted.
  std::vector<TimedReading> distinct;
  std::size_t conflicts = 0;
  for (const TimedReading& reading : readings) {
    if (distinct.empty() || distinct.back().time != reading.time) {
      distinct.push_back(reading);
    } else if (distinct.back().value != reading.value) {
      distinct.back().value = sorted ? reading.value : NAN;
      ++conflicts;
    }
  }
  if (conflicts > 0) {
    table.warnings.push_back(fmt::format("{} rows of \"{}\" repeat a time with another value; {}",
                                         conflicts, name,
                                         sorted ? "the later one holds" : "both count as missing"));
  }
  readings = std::move(distinct);
}

double usual_step(const TimeSeries& series) {
  std::vector<double> times;
  for (const TimedReading& reading : series.readings) times.push_back(reading.time);
  return median_step(times);
}

/// The limits, in the log's unit of time, on how far a reading may be held or interpolated.
struct Reach {
  double rounding = 0;
  double gap = 0;
  double step = 0;
};

/// Returns the series' value at `time`, with the row of the last reading up to then. The value is
/// NaN if any reading has failed since the previous sample.
TimedReading reading_at(const TimeSeries& series, double time, Reach reach) {
  const std::vector<TimedReading>& readings = series.readings;
  const auto next =
      std::ranges::upper_bound(readings, time + reach.rounding, {}, &TimedReading::time);
  if (next == readings.begin()) return {time, NAN, next->row};
  for (auto own = next;
       own != readings.begin() && (--own)->time > time - reach.step + reach.rounding;) {
    if (std::isnan(own->value)) return *own;
  }
  const TimedReading& last = *std::prev(next);
  if (time - last.time <= reach.rounding) return last;
  const double until = next != readings.end() ? next->time : series.interpolated ? HUGE_VAL : time;
  if (until - last.time > reach.gap + reach.rounding) return {time, NAN, last.row};
  if (!series.interpolated) return last;
  // Unlike std::lerp, this is NaN if either end is.
  return {time, last.value + (next->value - last.value) * (time - last.time) / (until - last.time),
          last.row};
}

void warn_of_waits(const TimeSeries& series, Reach reach, double unit, Table& table) {
  const double doubtful = std::max(kDoubtfulSteps * usual_step(series), 2 * reach.step);
  int outages = 0;
  int bridged = 0;
  double longest = 0;
  for (std::size_t k = 1; k < series.readings.size(); ++k) {
    const double wait = series.readings[k].time - series.readings[k - 1].time;
    longest = std::max(longest, wait);
    if (wait > reach.gap + reach.rounding)
      ++outages;
    else if (series.interpolated && wait > doubtful)
      ++bridged;
  }
  if (outages + bridged == 0) return;
  table.warnings.push_back(fmt::format(
      "\"{}\" waits up to {:g} s for a row. {} such waits count as outages, and {} are bridged; "
      "a wait is an outage if it exceeds max_gap, which is {:g} s",
      excerpt(series.names.front()), longest * unit, outages, bridged, reach.gap * unit));
}

double seconds_in_times(const Column& clock, double first) {
  if (clock.stamps != Stamps::none) return 1;
  double unit = seconds_in_unit_of(clock);
  while (std::isfinite(first) && first * unit > kLatestUnixTime) unit /= 1000;
  return unit;
}

/// Every time at which some channel was read.
std::vector<double> shared_times(const std::vector<TimeSeries>& all, const std::string& name) {
  std::vector<double> times;
  for (const TimeSeries& series : all) {
    for (const TimedReading& reading : series.readings) times.push_back(reading.time);
  }
  std::ranges::sort(times);
  times.erase(std::unique(times.begin(), times.end()), times.end());
  for (const TimeSeries& series : all) {
    if (4 * series.readings.size() > 3 * times.size()) continue;
    throw InputError(fmt::format(
        "{}: the channels were not read at the same times, as \"{}\" has only {} of the {}; set "
        "the resample option (--resample) to the seconds between the samples that you want",
        name, excerpt(series.names.front()), series.readings.size(), times.size()));
  }
  return times;
}

/// Returns evenly spaced times, from when every channel has begun until the first output ends.
std::vector<double> even_times(const std::vector<TimeSeries>& all, double step,
                               const std::string& name) {
  double first = -HUGE_VAL;
  double last = HUGE_VAL;
  for (const TimeSeries& series : all) {
    first = std::max(first, series.readings.front().time);
    if (series.interpolated) last = std::min(last, series.readings.back().time);
  }
  const double count =
      std::floor((last - first + 4 * DBL_EPSILON * std::abs(last)) / step + kTimeRounding) + 1;
  if (!(count >= 2))
    throw InputError(name +
                     ": the chosen channels overlap in time by less than one step of resample");
  if (count * static_cast<double>(all.size() + 1) > kMaxLogCells)
    throw InputError(fmt::format("{}: resample would give {:g} rows, beyond the limit of {} cells",
                                 name, count, kMaxLogCells));
  std::vector<double> times(static_cast<std::size_t>(count));
  for (std::size_t k = 0; k < times.size(); ++k) times[k] = first + static_cast<double>(k) * step;
  return times;
}

}  // namespace

Table sampled(std::vector<TimeSeries> series, const Table& source, std::size_t time,
              const LogOptions& options) {
  Table table{source.name, source.format, {}, {}, source.warnings};
  for (TimeSeries& own : series) put_in_order(own, table);
  const double unit = seconds_in_times(source.columns[time], series.front().readings.front().time);
  const double step = options.resample / unit;
  std::vector<double> times =
      step > 0 ? even_times(series, step, table.name) : shared_times(series, table.name);
  // Each sample records a source line for messages. If a reading is missing, it records that
  // reading's line.
  table.lines.resize(source.lines.empty() ? 0 : times.size());
  for (const TimeSeries& own : series) {
    Reach reach;
    if (step > 0) {
      reach = {std::max(kTimeRounding * step, 4 * DBL_EPSILON * std::abs(times.back())),
               options.max_gap > 0        ? options.max_gap / unit
               : own.readings.size() == 1 ? HUGE_VAL
                                          : std::max(kBridgedSteps * usual_step(own), step),
               step};
      warn_of_waits(own, reach, unit, table);
    }
    Column& column = table.columns.emplace_back();
    column.names = {own.names.front()};
    column.requests.assign(own.names.begin() + 1, own.names.end());
    for (std::size_t k = 0; k < times.size(); ++k) {
      const TimedReading reading = reading_at(own, times[k], reach);
      column.values.push_back(reading.value);
      if (!table.lines.empty() && (table.lines[k] == 0 || std::isnan(reading.value)))
        table.lines[k] = source.lines[reading.row];
    }
    if (std::ranges::none_of(column.values, [](double v) { return std::isfinite(v); }))
      column.refuse("has no sample between two good readings; empty cells count as failed ones");
  }
  if (step > 0) {
    table.format += fmt::format(", resampled to {:g} s", options.resample);
    for (std::size_t k = 0; k < times.size(); ++k) times[k] = static_cast<double>(k);
  }
  Column& own_time = table.columns.emplace_back();
  own_time.names = {"time"};
  own_time.values = std::move(times);
  for (double& value : own_time.values) value *= step > 0 ? options.resample : unit;
  own_time.stamps = Stamps::durations;
  table.time = table.columns.size() - 1;
  return table;
}

}  // namespace deepcgs::detail
