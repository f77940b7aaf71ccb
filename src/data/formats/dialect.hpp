#pragma once

// Works out how a text table is laid out, from its first lines.

#include <span>
#include <vector>

#include "src/data/formats/format.hpp"
#include "src/data/formats/line_reader.hpp"

namespace deepcgs::detail {

struct Dialect {
  char separator = ',';
  std::size_t usual_width = 0;
  std::size_t width = 0;
  int first_data_line = 0;
  /// The cells of each line that could be a header, the likeliest first.
  std::vector<std::vector<std::string>> headers{};
  std::vector<std::string> warnings{};
  /// Whether the first column holds numbers or time stamps. If so, a word there marks a row that is
  /// not a sample.
  bool typed_first_column = true;
  bool own_times = false;  ///< Whether each channel follows a column of its own times.
};

/// Detects the layout, and also the separator if `separator` is 0. Throws InputError if there is no
/// table of numbers, or if the table could be read in two ways.
Dialect detect_dialect(const Source& source, char separator = 0);

/// Finds the column names among the lines above the rows. The first row may turn out to be the
/// header.
void find_headers(std::span<const Line> preamble, std::span<const Line> rows,
                  const std::string& name, Dialect& dialect);

}  // namespace deepcgs::detail
