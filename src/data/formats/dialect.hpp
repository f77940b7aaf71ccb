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
  /// The first column holds numbers or stamps, so a word there marks a row that is no sample.
  bool typed_first_column = true;
  bool own_times = false;  ///< Each channel follows a column of its times.
};

/// Throws InputError if there is no table of numbers, or it could be read in two ways. A separator
/// of 0 is worked out too.
Dialect detect_dialect(const Source& source, char separator = 0);

/// Finds the names among the lines above the rows. It may take the first row for them.
void find_headers(std::span<const Line> preamble, std::span<const Line> rows,
                  const std::string& name, Dialect& dialect);

}  // namespace deepcgs::detail
