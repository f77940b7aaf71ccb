#include "src/study/config/waveform.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "src/data/formats/format.hpp"
#include "src/study/config/formula.hpp"
#include "src/study/config/let.hpp"
#include "src/study/config/rounding.hpp"

namespace deepcgs::detail {
namespace {

/// If the first time of day is later than this many seconds, the user probably did not mean it as a
/// delay, and gets a warning.
constexpr double kLatestStart = 3600;
/// A point that is later than a sample by at most this fraction of the time lies on that sample.
constexpr double kEdgeRounding = 1e-13;

}  // namespace

std::string column_name(const Field& field) {
  return field.value->is_number() ? std::to_string(field.count(1)) : field.text();
}

std::string time_name(const Field& field) {
  std::string name;
  for (const Field& part : field.items()) name += (name.empty() ? "" : ",") + column_name(part);
  return name;
}

void read_file_options(const Section& section, LogOptions& options) {
  if (const std::optional<Field> decimal = section.find("decimal"))
    options.decimal = ".,"[decimal->choice({".", ","})];
  if (const std::optional<Field> order = section.find("date_order"))
    options.date_order =
        static_cast<DateOrder>(order->choice({kDateOrders.begin(), kDateOrders.end()}));
  if (const std::optional<Field> sheet = section.find("sheet")) options.sheet = sheet->text();
}

Waveform::Waveform(const Field& field, const std::filesystem::path& folder)
    : place_(field.value->where + ": " + field.key) {
  if (field.value->is(Value::Kind::text)) {
    formula_ = with_lets(field);
    const Formula checked(formula_, {"t"}, place_, "t");
  } else if (field.value->is(Value::Kind::table)) {
    read_file(field, folder);
  } else if (field.value->is(Value::Kind::list)) {
    const Eigen::MatrixXd points = field.matrix();
    if (points.cols() != 2) field.fail("must be a list of [t, value] points");
    times_.assign(points.col(0).begin(), points.col(0).end());
    values_.assign(points.col(1).begin(), points.col(1).end());
  } else {
    values_ = {field.finite()};
  }
  if (!std::ranges::is_sorted(times_)) field.fail("has times that run backwards; sort them");
}

void Waveform::read_file(const Field& field, const std::filesystem::path& folder) {
  const Section section(field, {"file", "time", "column", "decimal", "date_order", "sheet"});
  file_ = resolve_path(section.need("file", "the path of a table"), folder);
  LogOptions options;
  read_file_options(section, options);
  const Table table = read_table(file_, options);
  warnings_ = table.warnings;
  const std::size_t time = table.find_time(time_name(section.get("time", 1)), warnings_);
  const std::vector<std::size_t> chosen =
      table.find(column_name(section.get("column", 2)), warnings_);
  if (chosen.size() > 1)
    warnings_.push_back(
        fmt::format("of the {} columns with that name, the first was read", chosen.size()));
  const auto read = [&](std::size_t index, bool is_time) {
    const Column& column = table.checked(index, is_time, warnings_);
    const auto missing =
        std::ranges::find_if(column.values, [](double v) { return !std::isfinite(v); });
    if (missing != column.values.end()) {
      field.fail(fmt::format("lacks a value at {} of {}; fill it in, or remove the row",
                             table.place_of(missing - column.values.begin()), table.name));
    }
    return column.values;
  };
  times_ = read(time, true);
  values_ = read(chosen.front(), false);
  if (times_.empty() || times_.size() != values_.size())
    field.fail("needs as many times as values, and at least one");
  const Column& times = table.columns[time];
  const double first = times_.front();
  if (times.stamps == Stamps::dates) {
    for (double& t : times_) t -= first;
  } else if (times.stamps == Stamps::clocks && first >= kLatestStart) {
    warnings_.push_back(
        fmt::format("its times count from the start of the run, so the first comes after {:g} s; "
                    "give dates too, to start at the first row",
                    first));
  } else if (times.stamps == Stamps::none && seconds_in_unit_of(times) != 1) {
    warnings_.push_back(
        fmt::format("\"{}\" is read as seconds, whatever its unit", table.name_of(time)));
  }
  for (std::string& warning : warnings_) warning.insert(0, table.name + ": ");
}

double Waveform::interpolate(double t) const {
  const auto next = static_cast<std::size_t>(
      std::ranges::upper_bound(times_, t * (1 + kEdgeRounding)) - times_.begin());
  if (next == 0) return values_.front();
  if (next == times_.size()) return values_.back();
  return std::lerp(values_[next - 1], values_[next],
                   std::max(t - times_[next - 1], 0.0) / (times_[next] - times_[next - 1]));
}

bool Waveform::has_delicate_edges(int count, double dt) const {
  const auto names = [&](const char* word) { return formula_.find(word) != std::string::npos; };
  if (names("mod") || names("floor") || formula_.find_first_of("<>") != formula_.find_last_of("<>"))
    return true;
  std::optional<Formula> formula;
  if (!formula_.empty()) formula.emplace(formula_, Names{"t"}, place_, "t");
  const auto at = [&](double t) { return formula ? (*formula)({&t, 1}) : interpolate(t); };
  constexpr double kNear = 1e-11;
  for (int k = 1; k <= count; ++k) {
    const double t = k * dt;
    // Only a jump differs as much across a short span as across a longer one.
    if (t != as_decimal(t, t) && std::abs(at(t * (1 + kNear)) - at(t * (1 - kNear))) >
                                     0.5 * std::abs(at(t + 1e-3 * dt) - at(t - 1e-3 * dt)) + kNear)
      return true;
  }
  return false;
}

void Waveform::sample(int first, int count, double dt, double* values) const {
  std::optional<Formula> formula;
  if (!formula_.empty()) formula.emplace(formula_, Names{"t"}, place_, "t");
  for (int k = 0; k < count; ++k) {
    const double t = as_decimal((first + k) * dt, (first + k) * dt);
    const double value = values[k] = formula ? (*formula)({&t, 1}) : interpolate(t);
    if (formula && !std::isfinite(value))
      throw InputError(
          fmt::format("{} gives {} at t = {:g}; it must stay finite", place_, value, t));
  }
}

}  // namespace deepcgs::detail
