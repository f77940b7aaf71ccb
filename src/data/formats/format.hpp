#pragma once

// The file formats that a table can come in. Each format has its own reader, which returns nothing
// for a file in another format. format.cpp lists the readers in the order in which they are tried.

#include <array>
#include <optional>

#include "src/data/formats/table.hpp"

namespace deepcgs::detail {

/// The values of DateOrder, as users write them.
inline constexpr std::array kDateOrders = {"auto", "day-first", "month-first"};

/// A file's content, and the options that say how to read it.
struct Source {
  std::string name;
  /// The file's content. The text readers receive it as UTF-8 with line feeds.
  std::string bytes;
  const LogOptions& options;
};

/// A reader throws InputError for a file that is in its format but cannot be read.
using TableReader = std::optional<Table>(Source& source);

TableReader read_gzip, read_mat, read_workbook, refuse_foreign_file;
TableReader read_labview, read_oscilloscope, read_serial_capture, read_plain_table;

Table parse_table(Source source);
/// Reads a file, and applies parse_table() and arranged() to it.
Table read_table(const std::filesystem::path& path, const LogOptions& options);

}  // namespace deepcgs::detail
