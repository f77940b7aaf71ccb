#include <date/date.h>

#include <sstream>

#include "src/data/formats/cell.hpp"

namespace deepcgs::detail {

std::optional<double> parse_timestamp(std::string_view text) {
  std::string written(text);
  const bool dated = text.size() > 10 && (text[4] == '-' || text[4] == '/');
  if (dated) std::ranges::replace(written, '/', '-');
  // A stream takes longer to make than a time stamp to read.
  thread_local std::istringstream stream;
  stream.clear();
  stream.str(written);
  date::sys_days day{};
  if (dated && (!date::from_stream(stream, "%F", day) ||
                (stream.peek() != 'T' && stream.peek() != ' ') || !stream.ignore()))
    return std::nullopt;
  // The hours may run past a day. The seconds are read as any cell is, with either decimal mark.
  std::chrono::minutes minutes{};
  if (!date::from_stream(stream, "%4H:%4M:", minutes) || !std::getline(stream, written))
    return std::nullopt;
  const Cell seconds =
      parse_cell(std::string_view(written).substr(0, written.find_first_of("Z+-")));
  if (seconds.kind != Cell::Kind::number) return std::nullopt;
  return std::chrono::duration<double>(day.time_since_epoch() + minutes).count() + seconds.value;
}

}  // namespace deepcgs::detail
