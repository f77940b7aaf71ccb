#pragma once

// The CSV files of a result folder. A row is always one line.

#include <filesystem>
#include <fstream>
#include <string>
#include <string_view>
#include <vector>

namespace deepcgs::detail {

/// Quoted where needed, and with an apostrophe before anything a spreadsheet would run as a
/// formula.
std::string csv_text(std::string_view text);

/// NaN for anything else.
double csv_number(std::string_view cell);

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
  bool next();
  /// With csv_text() undone. They last until the next row is read.
  const std::vector<std::string_view>& cells() const { return cells_; }
  std::vector<std::string> copied_cells() const { return {cells_.begin(), cells_.end()}; }
  const std::string& line() const { return line_; }
  std::int64_t offset() const { return offset_; }
  /// Makes the row at this offset the next one.
  void seek(std::int64_t offset);
  /// Reads the next line as it is, and leaves cells() invalid.
  bool next_line();

 private:
  void split_line();

  std::string name_;
  std::ifstream file_;
  std::vector<std::string> header_;
  std::vector<std::string_view> cells_;
  std::string line_;
  std::string unquoted_;
  std::int64_t offset_ = 0;
  std::int64_t position_ = 0;
};

}  // namespace deepcgs::detail
