#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "src/base/text.hpp"
#include "src/data/formats/format.hpp"

namespace deepcgs {
namespace detail {
namespace {

constexpr double kJitter = 0.1;

/// Reports the first few cases of a kind, and the count of the rest.
class Findings {
 public:
  Findings(std::vector<std::string>& warnings, const char* kind)
      : warnings_(&warnings), kind_(kind) {}
  template <class Message>
  void add(const Message& message) {
    if (++count_ <= kShown) warnings_->push_back(message());
  }
  void close() const {
    if (count_ > kShown) warnings_->push_back(fmt::format("{} more {}", count_ - kShown, kind_));
  }

 private:
  static constexpr long kShown = 5;
  std::vector<std::string>* warnings_;
  const char* kind_;
  long count_ = 0;
};

ColumnIndices choose(const Table& table, const std::vector<std::string>& wanted, Log& log) {
  ColumnIndices indices;
  for (const std::string& name : wanted) {
    for (const std::size_t index : table.find(name, log.warnings)) {
      table.checked(index, false, log.warnings);
      indices.push_back(index);
    }
  }
  return indices;
}

/// Flags each row whose time does not follow on from the row before.
std::vector<bool> breaks_in_time(const Table& table, std::size_t column, double resampled,
                                 Log& log) {
  const std::vector<double>& time = table.columns[column].values;
  const double usual = log.sample_time = resampled > 0 ? resampled : median_step(time);
  if (!(usual > 0)) {
    throw InputError(
        fmt::format("{}: \"{}\" does not rise from row to row, so it cannot be the time column",
                    table.name, excerpt(table.name_of(column))));
  }
  std::vector<bool> breaks(time.size());
  Findings gaps(log.warnings, "gaps in time");
  long uneven = 0;
  std::size_t first_uneven = 0;
  for (std::size_t row = 1; row < time.size(); ++row) {
    const double step = time[row] - time[row - 1];
    breaks[row] = is_gap(step, usual);
    if (breaks[row]) {
      gaps.add([&] {
        return fmt::format(
            "{}: a gap in time, which moves by {:g} where {:g} is usual; the record is split there",
            table.place_of(row), step, usual);
      });
    } else if (std::abs(step - usual) > kJitter * usual && uneven++ == 0) {
      first_uneven = row;
    }
  }
  gaps.close();
  if (uneven > 0) {
    log.warnings.push_back(fmt::format(
        "uneven sampling: {} steps are more than 10% from the usual {:g}, the first at {}", uneven,
        usual, table.place_of(first_uneven)));
  }
  return breaks;
}

Eigen::MatrixXd block(const Table& table, const ColumnIndices& columns, std::size_t first,
                      std::size_t last) {
  Eigen::MatrixXd values(last - first, columns.size());
  for (Eigen::Index c = 0; c < values.cols(); ++c) {
    std::copy_n(&table.columns[columns[c]].values[first], last - first, values.col(c).data());
  }
  return values;
}

}  // namespace

Log select_log(const Table& table, const LogOptions& options) {
  if (options.inputs.empty() || options.outputs.empty())
    throw InputError("inputs and outputs must each name a column");
  Log log{{}, {}, {}, table.format, 0, table.warnings};
  const ColumnIndices inputs = choose(table, options.inputs, log);
  const ColumnIndices outputs = choose(table, options.outputs, log);
  const ColumnIndices signals = choose(table, options.signals, log);
  const ColumnIndices time = options.time.empty() && !table.time
                                 ? ColumnIndices{}
                                 : ColumnIndices{table.find_time(options.time, log.warnings)};
  for (const std::size_t c : time) table.checked(c, true, log.warnings);
  ColumnIndices used;
  for (const ColumnIndices* group : {&inputs, &outputs, &signals, &time})
    used.insert(used.end(), group->begin(), group->end());
  const std::size_t rows = table.columns[used.front()].values.size();
  for (const std::size_t c : used) {
    if (table.columns[c].values.size() == rows) continue;
    throw InputError(fmt::format("{}: {} has {} samples, but {} has {}", table.name,
                                 table.name_of(c), table.columns[c].values.size(),
                                 table.name_of(used.front()), rows));
  }
  for (const std::size_t c : inputs) log.input_names.push_back(table.name_of(c));
  for (const std::size_t c : outputs) log.output_names.push_back(table.name_of(c));

  const std::vector<bool> breaks = time.empty()
                                       ? std::vector<bool>(rows)
                                       : breaks_in_time(table, time.front(), options.resample, log);
  Findings missing(log.warnings, "rows with a missing value");
  std::size_t first = 0;
  const auto close_record = [&](std::size_t end, std::size_t next) {
    if (end > first)
      log.records.push_back({block(table, inputs, first, end), block(table, outputs, first, end),
                             block(table, signals, first, end)});
    first = next;
  };
  for (std::size_t row = 0; row < rows; ++row) {
    const auto absent = std::ranges::find_if(
        used, [&](std::size_t c) { return !std::isfinite(table.columns[c].values[row]); });
    if (absent != used.end()) {
      missing.add([&] {
        return fmt::format("{}: the value of \"{}\" is missing; the record is split there",
                           table.place_of(row), excerpt(table.name_of(*absent)));
      });
      close_record(row, row + 1);
    } else if (breaks[row]) {
      close_record(row, row);
    }
  }
  close_record(rows, rows);
  missing.close();
  if (log.records.empty())
    throw InputError(table.name + ": no row has a value in all of the chosen columns");
  log.records = shift_outputs(std::move(log.records), options.output_shift);
  for (std::string& warning : log.warnings) warning.insert(0, table.name + ": ");
  return log;
}

}  // namespace detail

Log read_log(const std::filesystem::path& path, const LogOptions& options) {
  return detail::select_log(detail::read_table(path, options), options);
}

}  // namespace deepcgs
