#pragma once

// The CSV files of a result folder. A row is always one line.

#include <filesystem>
#include <fstream>
#include <string>
#include <string_view>
#include <vector>

#include "src/study/config/value.hpp"

namespace deepcgs::detail {

/// Quoted where needed, and with an apostrophe before anything a spreadsheet would run as a
/// formula.
std::string csv_text(std::string_view text);

/// A swept value as a cell.
std::string csv_label(const Value& value);

/// NaN for anything else.
double csv_number(std::string_view cell);

class CsvSplitter {
 public:
  void split(std::string_view line);
  /// With csv_text() undone. They last as long as the line, and until the next split.
  const std::vector<std::string_view>& cells() const { return cells_; }
  std::vector<std::string> copied_cells() const { return {cells_.begin(), cells_.end()}; }

 private:
  std::vector<std::string_view> cells_;
  std::string unquoted_;
};

/// Yields whole rows, and passes over any that a crash cut short.
class CsvReader {
 public:
  /// Throws InputError if the file cannot be read.
  explicit CsvReader(const std::filesystem::path& path);
  CsvReader(const CsvReader&) = delete;
  CsvReader& operator=(const CsvReader&) = delete;

  const std::vector<std::string>& header() const { return header_; }
  /// Throws InputError if there is no such column.
  std::size_t column(const std::string& name) const;
  /// False at the end, until the file grows. Throws std::system_error if it cannot be read that
  /// far.
  bool next();
  /// For a file that may have been edited. The last row need not end its line, and is passed over
  /// only if it lacks cells. Any other such row throws InputError.
  bool next_of_finished_file();
  /// The file and the line, for a message.
  std::string place() const;
  /// They last until the next row is read.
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
