#pragma once

// The cells of a text table.

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace deepcgs::detail {

/// Each cell as it is written. A separator between two of the `quotes` is part of its cell, and a
/// space stands for any run of blanks.
void split_line(std::string_view line, char separator, std::string_view quotes,
                std::vector<std::string_view>& cells);

/// A log's cells: trimmed and unquoted, without the empty ones at the end.
void split_cells(std::string_view line, char separator, std::vector<std::string_view>& cells);

using Fields = std::vector<std::string_view>;
Fields cells_of(std::string_view line, char separator);

struct Cell {
  enum class Kind { number, missing, text };
  Kind kind = Kind::text;
  double value = 0;
  char mark = 0;  ///< The decimal mark that it uses.
  /// Like 1,234 or 1.234, where the mark could also be grouping thousands.
  bool could_be_grouped = false;
  bool respelt = false;  ///< It was written as a word.
};

Cell parse_cell(std::string_view text);
std::size_t count_kind(const Fields& cells, Cell::Kind kind);

/// The words and numbers that a user names, as those that mean "missing".
class CellList {
 public:
  explicit CellList(const std::vector<std::string>& cells);
  /// In any case and spacing.
  bool holds(std::string_view word) const;
  /// Also if it was stored in single precision.
  bool holds(double number) const;

 private:
  std::vector<std::string> words_;
  std::vector<double> numbers_;
};

/// "1" for true, "0" for false, "nan" for a word that means missing, and otherwise the word itself.
std::string_view respelt(std::string_view word, const CellList& missing);

/// A word with no digit in it, such as a row of totals or gains begins with.
bool is_label(std::string_view text);

}  // namespace deepcgs::detail
