#include "src/data/formats/line_reader.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "deepcgs/errors.hpp"
#include "src/base/text.hpp"
#include "src/data/formats/cell.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::size_t kMaxLineBytes = 1 << 20;

}  // namespace

std::optional<Line> LineReader::next() {
  const auto open_quote = [](std::string_view text) {
    return std::ranges::count(text, '"') % 2 == 1;
  };
  while (!rest_.empty()) {
    const int number = ++number_;
    std::size_t end = std::min(rest_.find('\n'), rest_.size());
    if (end > kMaxLineBytes) {
      throw InputError(
          fmt::format("{}: line {} is longer than the limit of 1 MiB; time must run down the file",
                      *name_, number));
    }
    if (end < rest_.size() && open_quote(rest_.substr(0, end))) {
      const std::size_t further = std::min(rest_.find('\n', end + 1), rest_.size());
      const std::size_t quote = rest_.rfind('"', end);
      const bool opens_cell =
          quote == 0 || std::string_view(",;\t ").find(rest_[quote - 1]) != std::string_view::npos;
      if (opens_cell && open_quote(rest_.substr(end, further - end))) {
        end = further;
        ++number_;
      }
    }
    const std::string_view text = rest_.substr(0, end);
    rest_.remove_prefix(std::min(end + 1, rest_.size()));
    if (!trimmed(text).empty()) return Line{text, number};
  }
  return std::nullopt;
}

bool is_comment(std::string_view line) {
  line = trimmed(line);
  if (line.starts_with('#'))
    return parse_cell(line.substr(0, line.find_first_of(",;\t| "))).kind != Cell::Kind::missing;
  return line.starts_with('%');
}

}  // namespace deepcgs::detail
