#pragma once

// The lines of a text table, one after another, as the values of its columns.

#include <map>

#include "src/data/formats/cell.hpp"
#include "src/data/formats/dialect.hpp"
#include "src/data/formats/stamp_column.hpp"

namespace deepcgs::detail {

const char* describe_separator(char separator);
/// The complaint about a word among numbers.
std::string no_number(std::string_view word);

/// What a line is, as far as it alone can show.
struct RowSigns {
  bool numbers = false;
  bool text = false;
  bool labelled = false;  ///< Text stands where its time or number should.
  bool summary = false;
  bool untimed = false;  ///< Its first cell is empty.
  bool cut = false;      ///< It has too few cells, counting the empty ones.
};

class RowParser {
 public:
  RowParser(Table& table, const Dialect& dialect, const LogOptions& options);

  RowSigns inspect(const Line& line);
  void add(const Line& line);
  /// These follow the last row. The first returns whether the decimal mark is a comma.
  bool settle_decimal_mark();
  void settle_stamps(DateOrder order);

 private:
  /// Where a column first used a mark, and whether a use ever proved it to be the decimal one.
  struct MarkUse {
    int line = 0;
    std::string example;
    bool proven = false;
  };

  struct ColumnMarks {
    MarkUse point;
    MarkUse comma;
    bool integers = false;
    int first_line = 0;  ///< Of any number.
  };

  double value_of(std::size_t c, int line);
  void keep_word(std::size_t c);
  /// What can be kept of a row with no number, such as a historian's for a failed reading.
  double stamp_or_word_of(std::size_t c, int line);
  bool repeats_a_word() const;

  Table& table_;
  const Dialect& dialect_;
  char decimal_;
  CellList missing_;
  std::vector<std::map<std::string, int, std::less<>>> words_;  ///< Of Column::words.
  std::vector<ColumnMarks> marks_;
  std::vector<StampColumn> stamps_;
  std::optional<Stamp> first_stamp_;
  std::vector<std::string_view> cells_;
  std::vector<Cell> parsed_;
};

}  // namespace deepcgs::detail
