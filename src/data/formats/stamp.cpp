#include "src/data/formats/stamp.hpp"

#include <date/date.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <sstream>
#include <utility>
#include <vector>

#include "src/base/text.hpp"

namespace deepcgs::detail {
namespace {

using namespace std::string_view_literals;
using Days = std::array<std::optional<int>, 2>;
using Named = std::pair<std::string_view, double>;

constexpr std::size_t kLongestStamp = 80;
constexpr double kHour = 3600;

/// The offsets of time zones, in hours. Only differences of times matter, so a name that two
/// regions share does no harm.
constexpr std::array<Named, 29> kZones = {
    {{"z", 0},     {"utc", 0},    {"gmt", 0},     {"ut", 0},    {"wet", 0},   {"west", 1},
     {"bst", 1},   {"cet", 1},    {"mez", 1},     {"cest", 2},  {"mesz", 2},  {"eet", 2},
     {"eest", 3},  {"est", -5},   {"edt", -4},    {"cst", -6},  {"cdt", -5},  {"mst", -7},
     {"mdt", -6},  {"pst", -8},   {"pdt", -7},    {"akst", -9}, {"akdt", -8}, {"aest", 10},
     {"aedt", 11}, {"acst", 9.5}, {"acdt", 10.5}, {"nzst", 12}, {"nzdt", 13}}};

/// The length of each unit, in seconds.
constexpr std::array<Named, 23> kUnits = {
    {{"ns", 1e-9},      {"us", 1e-6},        {"\xC2\xB5s", 1e-6}, {"ms", 1e-3},    {"msec", 1e-3},
     {"s", 1},          {"sec", 1},          {"secs", 1},         {"second", 1},   {"seconds", 1},
     {"m", 60},         {"min", 60},         {"mins", 60},        {"minute", 60},  {"minutes", 60},
     {"h", kHour},      {"hr", kHour},       {"hrs", kHour},      {"hour", kHour}, {"hours", kHour},
     {"d", 24 * kHour}, {"day", 24 * kHour}, {"days", 24 * kHour}}};

template <std::size_t kSize>
std::optional<double> look_up(const std::array<Named, kSize>& table, std::string_view name) {
  const auto found = std::ranges::find(table, folded(name), &Named::first);
  return found != table.end() ? std::optional(found->second) : std::nullopt;
}

/// Whether all of the text has that format.
template <class Value>
bool scan(const std::string& text, const char* format, Value& value) {
  // The stream is reused, because constructing one takes longer than parsing a date.
  thread_local std::istringstream stream;
  stream.clear();
  stream.str(text + '|');
  return date::from_stream(stream, format, value) && stream.peek() == '|';
}

std::string_view take(std::string_view& text, std::size_t length) {
  const std::string_view head = text.substr(0, length);
  text.remove_prefix(head.size());
  return head;
}

template <class Test>
std::string_view take_while(std::string_view& text, const Test& test) {
  return take(text, std::ranges::find_if_not(text, test) - text.begin());
}

bool take_any(std::string_view& text, std::string_view characters) {
  return !text.empty() && characters.find(text.front()) != std::string_view::npos &&
         !take(text, 1).empty();
}

double number_of(std::string digits) {
  std::ranges::replace(digits, ',', '.');
  double value = NAN;
  const auto [stop, error] = std::from_chars(digits.data(), digits.data() + digits.size(), value);
  return error == std::errc() && stop == digits.data() + digits.size() ? value : NAN;
}

/// The parts of a date, with its weekday and ordinal endings left out.
std::vector<std::string> parts_of_date(std::string_view text) {
  std::vector<std::string> parts;
  while (!text.empty()) {
    if (take_any(text, " -/.,")) continue;
    const bool digits = is_digit(text.front());
    std::string part(take_while(text, digits ? is_digit : is_letter));
    if (part.empty()) return {};
    date::weekday weekday{};
    if (!digits &&
        (part == "st" || part == "nd" || part == "rd" || part == "th" || scan(part, "%a", weekday)))
      continue;
    parts.push_back(folded(part) == "sept" ? "Sep" : part);
  }
  return parts;
}

Days read_date(std::string_view text) {
  std::vector<std::string> parts = parts_of_date(text);
  if (parts.size() == 1 && parts[0].size() == 8)
    parts = {parts[0].substr(0, 4), parts[0].substr(4, 2), parts[0].substr(6)};
  if (parts.size() != 3 || std::ranges::any_of(parts, [](const auto& part) {
        return is_digit(part[0]) && part.size() > 4;
      }))
    return {};
  const auto read = [&](const std::string& format) -> std::optional<int> {
    date::sys_days day{};
    if (!scan(parts[0] + ' ' + parts[1] + ' ' + parts[2], format.c_str(), day)) return std::nullopt;
    return day.time_since_epoch().count();
  };
  const auto either = [](std::optional<int> day) { return Days{day, day}; };
  const std::string month = is_digit(parts[1][0]) ? "%m" : "%b";
  if (parts[0].size() == 4 && is_digit(parts[0][0])) return either(read("%Y " + month + " %d"));
  if (parts[2].size() != 2 && parts[2].size() != 4) return {};
  const std::string year = parts[2].size() == 4 ? " %Y" : " %y";
  if (!is_digit(parts[0][0])) return either(read("%b %d" + year));
  if (!is_digit(parts[1][0])) return either(read("%d %b" + year));
  return {read("%d %m" + year), read("%m %d" + year)};
}

/// Caches the last result of read_date(), since consecutive rows usually have the same date.
Days date_of(std::string_view text) {
  thread_local std::pair<std::string, Days> last;
  if (text != last.first) last = {std::string(text), read_date(text)};
  return last.second;
}

/// Parses a duration such as "1.5 s", "2h30m" or "P1DT2H".
std::optional<double> parse_duration(std::string_view text) {
  const double sign = take_any(text, "-") ? -1 : 1;
  take_any(text, "P");
  std::optional<double> seconds;
  while (!text.empty()) {
    if (take_any(text, " ,T")) continue;
    const double count =
        number_of(std::string(take_while(text, [](char c) { return is_digit(c) || c == '.'; })));
    take_any(text, " ");
    const std::optional<double> unit = look_up(
        kUnits,
        take_while(text, [](char c) { return c != 'T' && (is_letter(c) || (c & 0x80) != 0); }));
    if (!unit || std::isnan(count)) return std::nullopt;
    seconds = seconds.value_or(0) + sign * count * *unit;
  }
  return seconds;
}

bool take_clock(std::string_view& text, Stamp& stamp, double& hours) {
  const auto field = [&](std::size_t least, std::size_t most) {
    const std::string_view digits = take_while(text, is_digit);
    return digits.size() >= least && digits.size() <= most ? number_of(std::string(digits)) : NAN;
  };
  const auto fraction = [&](std::string_view marks) {
    return text.size() > 1 && is_digit(text[1]) && take_any(text, marks)
               ? number_of("0." + std::string(take_while(text, is_digit)))
               : -1;
  };
  hours = field(1, 6);
  take_any(text, ":");
  const double minutes = field(1, 2);
  if (const double part = fraction(".,"); part >= 0) {
    stamp.clock = Stamp::Clock::of_hour;
    stamp.seconds = 60 * std::exchange(hours, 0) + minutes + part;
    return minutes < 60 && !std::isnan(stamp.seconds);
  }
  const bool with_seconds = take_any(text, ":");
  stamp.clock = with_seconds ? Stamp::Clock::of_day : Stamp::Clock::without_seconds;
  const double seconds = with_seconds ? field(1, 2) + std::max(fraction(".,:"), 0.0) : 0;
  stamp.seconds = 60 * minutes + seconds;
  return hours >= 0 && minutes < 60 && seconds < 61;
}

/// Reads am or pm, a zone, and the year that C's own format puts last.
bool take_suffix(std::string_view text, Stamp& stamp, double& hours, std::string& date) {
  std::optional<double> offset;
  while (!text.empty() && text.front() != '[' && text.front() != '(') {
    if (take_any(text, " ")) continue;
    if (text.front() == '+' || text.front() == '-') {
      std::chrono::minutes minutes{};
      const double sign = take(text, 1) == "-" ? -1 : 1;
      const std::string digits(take_while(text, [](char c) { return is_digit(c) || c == ':'; }));
      if (!scan(digits,
                digits.size() <= 2                      ? "%H"
                : digits.find(':') != std::string::npos ? "%H:%M"
                                                        : "%H%M",
                minutes))
        return false;
      offset = sign * 60 * static_cast<double>(minutes.count());
    } else if (is_digit(text.front())) {
      const std::string_view year = take_while(text, is_digit);
      if (year.size() != 4 || date.empty()) return false;
      (date += ' ') += year;
    } else {
      const std::string_view word =
          take_while(text, [](char c) { return is_letter(c) || c == '.'; });
      std::string plain = folded(word);
      std::erase(plain, '.');
      if (plain == "am" || plain == "pm") {
        if (hours > 12) return false;
        hours = (hours == 12 ? 0 : hours) + (plain == "pm" ? 12 : 0);
      } else if (const std::optional<double> zone = look_up(kZones, word)) {
        offset = offset.value_or(kHour * *zone);
      } else if (word.size() >= 3 && word.size() <= 5 && word.back() == 'T') {
        stamp.unknown_zone = word;
      } else {
        return false;
      }
    }
  }

  stamp.seconds -= offset.value_or(0);
  return true;
}

/// Reads what stands before the clock: a date, a sign, or the days of a duration.
bool read_prefix(std::string_view text, Stamp& stamp) {
  const std::string_view whole = text;
  if (text.empty()) return true;
  if (text == "-") stamp.seconds = -stamp.seconds;
  text = trimmed(text.substr(0, text.find_last_not_of(" T_+-/,.") + 1));
  std::optional<double> before = whole == "-" || whole == "+" ? 0 : parse_duration(text);
  // .NET writes the days and a point.
  if (whole.ends_with('.') && !text.empty() && std::ranges::all_of(text, is_digit))
    before = 24 * kHour * number_of(std::string(text));
  if (before) {
    stamp.clock = Stamp::Clock::duration;
    stamp.seconds += *before;
    return true;
  }
  stamp.days = date_of(text);
  return stamp.dated();
}

/// Parses the basic form of ISO 8601, such as 20260324T124000, by inserting the colons.
std::optional<Stamp> parse_compact(std::string_view text) {
  constexpr std::size_t kClock = 9;
  if (text.size() < kClock + 6 || "T_- "sv.find(text[kClock - 1]) == std::string_view::npos ||
      !std::ranges::all_of(text.substr(kClock, 6), is_digit))
    return std::nullopt;
  std::optional<Stamp> stamp =
      parse_stamp(std::string(text).insert(kClock + 4, ":").insert(kClock + 2, ":"));
  return stamp && stamp->unknown_zone.empty() ? stamp : std::nullopt;
}

}  // namespace

std::optional<double> seconds_in(std::string_view unit) { return look_up(kUnits, unit); }

std::optional<Stamp> parse_stamp(std::string_view text) {
  if (text.size() > kLongestStamp || std::ranges::none_of(text, is_digit)) return std::nullopt;
  if (text.starts_with('[') && text.ends_with(']')) text = text.substr(1, text.size() - 2);
  Stamp stamp;
  const std::size_t colon = text.find(':');
  if (colon == std::string_view::npos) {
    if (const std::optional<double> seconds = parse_duration(text))
      return Stamp{{}, Stamp::Clock::duration, *seconds, {}};
    stamp.days = date_of(text);
    return stamp.dated() ? stamp : parse_compact(text);
  }
  std::string prefix(take(text, text.substr(0, colon).find_last_not_of("0123456789") + 1));
  double hours = 0;
  if (!take_clock(text, stamp, hours) || !take_suffix(text, stamp, hours, prefix))
    return std::nullopt;
  stamp.seconds += kHour * hours;
  if (hours >= 24 && prefix.empty()) stamp.clock = Stamp::Clock::duration;
  return read_prefix(prefix, stamp) ? std::optional(stamp) : std::nullopt;
}

}  // namespace deepcgs::detail
