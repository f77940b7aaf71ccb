#pragma once

// The CSV files of a result folder. A row is always one line.

#include <filesystem>
#include <fstream>
#include <string>
#include <string_view>
#include <vector>

#include "src/study/config/value.hpp"

namespace deepcgs::detail {

/// Returns a text as a cell. It is quoted where needed, and gets a leading apostrophe if a
/// spreadsheet would run it as a formula.
std::string csv_text(std::string_view text);

/// A swept value as a cell.
std::string csv_label(const Value& value);

/// Returns NaN if the cell is not a number.
double csv_number(std::string_view cell);

class CsvSplitter {
 public:
  void split(std::string_view line);
  /// The cells, with the effects of csv_text() undone. They point into the line, and stay valid
  /// until the next split.
  const std::vector<std::string_view>& cells() const { return cells_; }
  std::vector<std::string> copied_cells() const { return {cells_.begin(), cells_.end()}; }

 private:
  std::vector<std::string_view> cells_;
  std::string unquoted_;
};

/// Reads complete rows, and skips any that a crash cut short.
class CsvReader {
 public:
  /// Throws InputError if the file cannot be read.
  explicit CsvReader(const std::filesystem::path& path);
  CsvReader(const CsvReader&) = delete;
  CsvReader& operator=(const CsvReader&) = delete;

  const std::vector<std::string>& header() const { return header_; }
  /// Throws InputError if there is no such column.
  std::size_t column(const std::string& name) const;
  /// Reads the next row. Returns false at the end of the file, and may be called again once the
  /// file has grown. Throws std::system_error if reading fails.
  bool next();
  /// Like next(), but for a finished file that may have been edited. The last row needs no line
  /// feed, and is skipped only if it is incomplete. Any other malformed row throws InputError.
  bool next_of_finished_file();
  /// The file and the line, for a message.
  std::string place() const;
  /// The cells stay valid until the next row is read.
  const std::vector<std::string_view>& cells() const { return row_.cells(); }
  std::vector<std::string> copied_cells() const { return row_.copied_cells(); }
  std::string_view line() const { return line_; }

 private:
  bool next_line();

  std::string name_;
  std::ifstream file_;
  std::vector<std::string> header_;
  std::string buffer_;
  std::string_view unread_;
  std::string_view line_;
  CsvSplitter row_;
  long line_number_ = 0;
};

}  // namespace deepcgs::detail
