#pragma once

#include <string>
#include <vector>

#include "src/data/formats/stamp.hpp"
#include "src/data/formats/table.hpp"

namespace deepcgs::detail {

/// Converts a column of time stamps to seconds. The whole column is needed to decide the order of
/// day and month, and to detect the passing of midnight.
class StampColumn {
 public:
  /// Returns a provisional value for the cell, which finish() completes.
  double add(const Stamp& stamp, std::size_t row, int line, std::string_view text);
  bool empty() const { return first_.line == 0; }
  bool only_dates() const { return !dates_.empty() && clock_ == Stamp::Clock::none; }
  bool only_clocks() const {
    return dates_.empty() && !empty() && clock_ != Stamp::Clock::duration;
  }
  /// Combines this column's times of day with the dates of another column.
  void take_dates(const StampColumn& other);
  /// Writes the final seconds into the column. Stamps with dates count from the first day.
  void finish(Column& column, DateOrder order) const;

 private:
  struct Example {
    int line = 0;
    std::string text;
  };
  /// The date that applies from `row` until the next change of date.
  struct Date {
    std::size_t row;
    std::array<std::optional<int>, 2> days;
  };
  std::vector<double> dated(const std::vector<double>& seconds, int order) const;
  void settle_order(Column& column, DateOrder order) const;
  void unwrap(Column& column) const;

  std::vector<Date> dates_;
  Stamp::Clock clock_ = Stamp::Clock::none;
  Example first_;
  std::array<Example, 2> impossible_;  ///< The first date that each order cannot read.
  Example undated_;
  std::string zone_;
  Example other_zone_;
};

}  // namespace deepcgs::detail
