#pragma once

// The forms of file that a table can come in. Each has a reader of its own, which declines what is
// not its form; format.cpp lists them in the order in which they are tried.

#include <array>
#include <optional>

#include "src/data/formats/table.hpp"

namespace deepcgs::detail {

/// As users write the values of DateOrder.
inline constexpr std::array kDateOrders = {"auto", "day-first", "month-first"};

/// A file's content, and the options that say how to read it.
struct Source {
  std::string name;
  /// For the text readers, these are UTF-8 with line feeds.
  std::string bytes;
  const LogOptions& options;
};

/// Throws InputError for a file of its form that cannot be read.
using TableReader = std::optional<Table>(Source& source);

TableReader read_gzip, read_mat, read_workbook, refuse_foreign_file;
TableReader read_labview, read_oscilloscope, read_serial_capture, read_plain_table;

Table parse_table(Source source);
/// The same from a file, and arranged().
Table read_table(const std::filesystem::path& path, const LogOptions& options);

}  // namespace deepcgs::detail
