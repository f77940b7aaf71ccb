#include "src/data/formats/stamp_column.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "src/base/text.hpp"

namespace deepcgs::detail {
namespace {

constexpr double kDay = 86400;

long count_gaps(const std::vector<double>& time) {
  const double usual = median_step(time);
  long gaps = 0;
  for (std::size_t row = 1; row < time.size(); ++row)
    gaps += is_gap((time[row] - time[row - 1]) * (usual < 0 ? -1 : 1), std::abs(usual)) ? 1 : 0;
  return gaps;
}

}  // namespace

double StampColumn::add(const Stamp& stamp, std::size_t row, int line, std::string_view text) {
  const auto note = [&](Example& example) {
    if (example.line == 0) example = {line, excerpt(text)};
  };
  if (empty()) zone_ = stamp.unknown_zone;
  note(first_);
  if (stamp.unknown_zone != zone_) note(other_zone_);
  clock_ = std::max(clock_, stamp.clock);
  if (!stamp.dated()) {
    note(undated_);
  } else if (dates_.empty() || dates_.back().days != stamp.days) {
    dates_.push_back({row, stamp.days});
    for (const int order : {Stamp::kDayFirst, Stamp::kMonthFirst}) {
      if (!stamp.days.at(order)) note(impossible_.at(order));
    }
  }
  return stamp.seconds;
}

void StampColumn::take_dates(const StampColumn& other) {
  dates_ = other.dates_;
  impossible_ = other.impossible_;
  first_ = other.first_;
  undated_ = {};
}

std::vector<double> StampColumn::dated(const std::vector<double>& seconds, int order) const {
  std::vector<double> time = seconds;
  for (std::size_t k = 0; k < dates_.size(); ++k) {
    const int days = *dates_[k].days.at(order) - *dates_.front().days.at(order);
    const std::size_t end = k + 1 < dates_.size() ? dates_[k + 1].row : time.size();
    for (std::size_t row = dates_[k].row; row < std::min(end, time.size()); ++row)
      time[row] += kDay * days;
  }
  return time;
}

void StampColumn::settle_order(Column& column, DateOrder order) const {
  const auto& [not_day, not_month] = impossible_;
  if (order == DateOrder::automatic && (not_day.line > 0) != (not_month.line > 0))
    order = not_day.line > 0 ? DateOrder::month_first : DateOrder::day_first;
  if (order != DateOrder::automatic) {
    const int chosen = order == DateOrder::day_first ? Stamp::kDayFirst : Stamp::kMonthFirst;
    if (const Example& misfit = impossible_.at(chosen); misfit.line > 0)
      return column.refuse(
          fmt::format("line {}: \"{}\" does not fit date_order", misfit.line, misfit.text));
    column.values = dated(column.values, chosen);
    return;
  }
  if (not_day.line > 0) {
    return column.refuse(
        fmt::format("line {} has the month first, and line {} the day; write them alike",
                    not_day.line, not_month.line));
  }
  std::vector<double> by_day = dated(column.values, Stamp::kDayFirst);
  std::vector<double> by_month = dated(column.values, Stamp::kMonthFirst);
  const bool alike = std::ranges::equal(by_day, by_month,
                                        [](double a, double b) { return a == b || std::isnan(a); });
  const long excess = alike ? 0 : count_gaps(by_day) - count_gaps(by_month);
  if (!alike && excess == 0) {
    column.refuse(
        fmt::format("line {}: in \"{}\" either the day or the month could be first, and the steps "
                    "do not settle it; set the "
                    "date_order option (--date-order) to \"day-first\" or \"month-first\"",
                    first_.line, first_.text));
  }
  column.values = std::move(excess <= 0 ? by_day : by_month);
}

// A clock has wrapped round if it falls by more than half of its period. If the rows run from the
// newest to the oldest, it has wrapped if it rises by that much.
void StampColumn::unwrap(Column& column) const {
  const double round = clock_ == Stamp::Clock::of_hour ? 3600 : kDay;
  const double direction = median_step(column.values) < 0 ? -1 : 1;
  double rounds = 0;
  double last = NAN;
  for (double& value : column.values) {
    if (std::isnan(value)) continue;
    if (direction * (last - value) > round / 2) rounds += direction * round;
    last = value;
    value += rounds;
  }
  if (clock_ == Stamp::Clock::without_seconds)
    column.doubt =
        fmt::format("line {}: \"{}\" was read as hours and minutes", first_.line, first_.text);
}

void StampColumn::finish(Column& column, DateOrder order) const {
  column.stamps = !dates_.empty()                    ? Stamps::dates
                  : clock_ == Stamp::Clock::duration ? Stamps::durations
                                                     : Stamps::clocks;
  if (other_zone_.line > 0) {
    column.refuse(
        fmt::format("line {}: the zone changes at \"{}\", to or from one that is not known; write "
                    "offsets such as +02:00",
                    other_zone_.line, other_zone_.text));
  } else if (!dates_.empty() && undated_.line > 0) {
    column.refuse(fmt::format("line {}: \"{}\" lacks the date that other rows have", undated_.line,
                              undated_.text));
  } else if (!dates_.empty()) {
    settle_order(column, order);
  } else if (clock_ != Stamp::Clock::duration) {
    unwrap(column);
  }
}

}  // namespace deepcgs::detail
