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
  /// From a value for each column. It is negative where the condition fails, and −∞ for a NaN.
  double margin(std::span<const double> row) const;
  /// The values at which it begins to fail, if it compares one column with numbers.
  std::vector<double> limits() const;

 private:
  std::string name_;
  std::string text_;
  std::vector<int> columns_;
  /// Its slots are the margin, and then those columns.
  std::optional<Listing> listing_;
};

/// Those of a study's document, in their order.
std::vector<Requirement> read_requirements(const Value& document, const Names& columns);

/// The parser's message about a formula, in which the first line needs no number.
std::string without_first_line(std::string message);

}  // namespace deepcgs::detail
