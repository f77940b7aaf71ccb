#pragma once

// The cells of a text table.

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace deepcgs::detail {

/// Splits a line into its cells, exactly as they are written. A separator between two of the
/// `quotes` is part of its cell. If the separator is a space, any run of blanks separates cells.
void split_line(std::string_view line, char separator, std::string_view quotes,
                std::vector<std::string_view>& cells);

/// Splits a line of a log into trimmed and unquoted cells, and drops the empty cells at the end.
void split_cells(std::string_view line, char separator, std::vector<std::string_view>& cells);

using Fields = std::vector<std::string_view>;
Fields cells_of(std::string_view line, char separator);

struct Cell {
  enum class Kind { number, missing, text };
  Kind kind = Kind::text;
  double value = 0;
  char mark = 0;  ///< The decimal mark in the cell, or 0 if it has none.
  /// True for a number like 1,234 or 1.234, whose mark could also be grouping thousands.
  bool could_be_grouped = false;
  bool respelt = false;  ///< The cell held a word that stands for a value; see respelt().
};

Cell parse_cell(std::string_view text);
std::size_t count_kind(const Fields& cells, Cell::Kind kind);

/// A list of words and numbers from the user, such as those that mean "missing".
class CellList {
 public:
  explicit CellList(const std::vector<std::string>& cells);
  /// Ignores case and spacing.
  bool holds(std::string_view word) const;
  /// Also matches a number that was rounded to single precision.
  bool holds(double number) const;

 private:
  std::vector<std::string> words_;
  std::vector<double> numbers_;
};

/// Returns "1" for true, "0" for false, "nan" for a word that means missing, and otherwise the word
/// itself.
std::string_view respelt(std::string_view word, const CellList& missing);

/// Whether the text is a word with no digit in it, such as the label of a row of totals or gains.
bool is_label(std::string_view text);

}  // namespace deepcgs::detail
