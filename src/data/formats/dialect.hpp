#pragma once

// Works out how a text table is laid out, from its first lines.

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace deepcgs::detail {

struct Line {
  std::string_view text;
  int number;
};

/// Yields the lines that are not blank. A quoted cell may span two lines.
class LineReader {
 public:
  LineReader(std::string_view text, const std::string& name) : rest_(text), name_(&name) {}
  std::optional<Line> next();

 private:
  std::string_view rest_;
  const std::string* name_;
  int number_ = 0;
};

bool is_comment(std::string_view line);

struct Dialect {
  char separator = ',';
  std::size_t usual_width = 0;
  std::size_t width = 0;
  int first_data_line = 0;
  /// The cells of each line that could be a header, the likeliest first.
  std::vector<std::vector<std::string>> headers;
  std::vector<std::string> warnings;
};

/// Throws InputError if there is no table of numbers, or it could be read in two ways.
Dialect detect_dialect(std::string_view text, const std::string& name);

}  // namespace deepcgs::detail
