#pragma once

// The [requirements] table: conditions on the columns of a run's summary.

#include <span>

#include "src/sim/equations/listing.hpp"
#include "src/study/config/section.hpp"

namespace deepcgs::detail {

/// This prefix and a requirement's name form the name of the column of its margin.
inline constexpr const char* kMarginPrefix = "margin.";

class Requirement {
 public:
  /// Throws InputError unless the field is a condition on some of `columns`.
  Requirement(std::string name, const Field& field, const Names& columns);

  const std::string& name() const { return name_; }
  const std::string& text() const { return text_; }
  /// The indices of the columns that the requirement reads.
  const std::vector<int>& columns() const { return columns_; }
  /// The number of conditions that must all hold. Their margins may be in different units.
  int parts() const { return parts_; }
  /// Returns the margin of each part, given a value for each column. A margin is negative if its
  /// part fails, and −∞ if a value is NaN.
  std::vector<double> margins(std::span<const double> row) const;
  /// The column and the limit of each part that compares a column with a number.
  const std::vector<std::pair<int, double>>& limits() const { return limits_; }

 private:
  std::string name_;
  std::string text_;
  std::vector<int> columns_;
  int parts_ = 0;
  std::vector<std::pair<int, double>> limits_;
  /// The first slots hold the margins, and the next ones the values of columns_.
  std::optional<Listing> listing_;
};

/// Reads the requirements of a study, in the order of the document.
std::vector<Requirement> read_requirements(const Value& document, const Names& columns);

/// Removes "line 1" from a message of the parser, since most formulas have only one line.
std::string without_first_line(std::string message);

}  // namespace deepcgs::detail
