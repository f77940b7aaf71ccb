#pragma once

// The [requirements] table: conditions on the columns of a run's summary.

#include <span>

#include "src/sim/equations/listing.hpp"
#include "src/study/config/section.hpp"

namespace deepcgs::detail {

/// With a requirement's name, it is the column of its margin.
inline constexpr const char* kMarginPrefix = "margin.";

class Requirement {
 public:
  /// Throws InputError unless the field is a condition on some of those columns.
  Requirement(std::string name, const Field& field, const Names& columns);

  const std::string& name() const { return name_; }
  const std::string& text() const { return text_; }
  /// The columns that it reads, by their indices.
  const std::vector<int>& columns() const { return columns_; }
  /// The conditions that must all hold. Their margins may be in different units.
  int parts() const { return parts_; }
  /// Of each part, from a value for each column. It is negative where that fails, and −∞ for a NaN.
  std::vector<double> margins(std::span<const double> row) const;
  /// The column and the number of each part that compares the two.
  const std::vector<std::pair<int, double>>& limits() const { return limits_; }

 private:
  std::string name_;
  std::string text_;
  std::vector<int> columns_;
  int parts_ = 0;
  std::vector<std::pair<int, double>> limits_;
  /// Its slots are the margins, and then those columns.
  std::optional<Listing> listing_;
};

/// Those of a study's document, in their order.
std::vector<Requirement> read_requirements(const Value& document, const Names& columns);

/// The parser's message about a formula, in which the first line needs no number.
std::string without_first_line(std::string message);

}  // namespace deepcgs::detail
