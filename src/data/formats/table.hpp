#pragma once

// The columns of a file, before any is chosen.

#include <filesystem>
#include <string>
#include <vector>

#include "deepcgs/log.hpp"

namespace deepcgs::detail {

inline constexpr std::size_t kMaxLogBytes = std::size_t{2} << 30;
inline constexpr std::size_t kMaxLogCells = 250'000'000;
inline constexpr std::size_t kMaxLogColumns = 10'000;

struct Column {
  /// From each line that could be a header, the likeliest first.
  std::vector<std::string> names;
  std::string group;           ///< The MATLAB matrix that it is a column of.
  std::vector<double> values;  ///< NaN where one is missing.
  /// Why it cannot be used, and a doubt about it. Neither matters unless it is chosen.
  std::string fault;
  std::string doubt;
  bool timestamps = false;
};

struct Table {
  std::string name;
  std::string format;
  std::vector<Column> columns;
  std::vector<int> lines;  ///< Of each row, in a text file.
  std::vector<std::string> warnings;

  std::string place_of(std::size_t row) const;
  std::string name_of(std::size_t column) const;
  /// One column, or all those of a MATLAB matrix. Throws InputError, listing the columns.
  std::vector<std::size_t> find(const std::string& wanted) const;
};

Table parse_text_table(std::string bytes, const std::string& name, char decimal);

Table read_mat_table(const std::filesystem::path& path);

Table read_table(const std::filesystem::path& path, char decimal);

Log select_log(const Table& table, const LogOptions& options);

}  // namespace deepcgs::detail
