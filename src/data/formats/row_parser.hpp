#pragma once

// Parses the lines of a text table, one at a time, into the values of its columns.

#include <map>

#include "src/data/formats/cell.hpp"
#include "src/data/formats/dialect.hpp"
#include "src/data/formats/stamp_column.hpp"

namespace deepcgs::detail {

const char* describe_separator(char separator);
/// Returns the message for a word in a column of numbers.
std::string no_number(std::string_view word);

/// What can be told about a line without looking at the other lines.
struct RowSigns {
  bool numbers = false;
  bool text = false;
  bool labelled = false;  ///< The first cell holds text where a time or a number should be.
  bool summary = false;
  bool untimed = false;  ///< The first cell is empty.
  bool cut = false;      ///< The line has too few cells, counting the empty ones.
};

class RowParser {
 public:
  RowParser(Table& table, const Dialect& dialect, const LogOptions& options);

  RowSigns inspect(const Line& line);
  void add(const Line& line);
  /// Call these two after the last row. The first returns whether the decimal mark is a comma.
  bool settle_decimal_mark();
  void settle_stamps(DateOrder order);

 private:
  /// The line where a column first used a point or a comma, and whether any cell proved that mark
  /// to be the decimal mark.
  struct MarkUse {
    int line = 0;
    std::string example;
    bool proven = false;
  };

  struct ColumnMarks {
    MarkUse point;
    MarkUse comma;
    bool integers = false;
    int first_line = 0;  ///< The first line on which the column holds a number.
  };

  double value_of(std::size_t c, int line);
  void keep_word(std::size_t c);
  /// Keeps the time stamp or the word from a row that has no number, such as a historian's row for
  /// a failed reading.
  double stamp_or_word_of(std::size_t c, int line);
  bool repeats_a_word() const;

  Table& table_;
  const Dialect& dialect_;
  char decimal_;
  CellList missing_;
  /// For each column, the index of each word in Column::words.
  std::vector<std::map<std::string, int, std::less<>>> words_;
  std::vector<ColumnMarks> marks_;
  std::vector<StampColumn> stamps_;
  std::optional<Stamp> first_stamp_;
  std::vector<std::string_view> cells_;
  std::vector<Cell> parsed_;
};

}  // namespace deepcgs::detail
