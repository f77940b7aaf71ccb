#include "src/data/cell.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <chrono>
#include <cmath>

#include "src/data/text.hpp"

namespace deepcgs::detail {
namespace {

using namespace std::string_view_literals;
constexpr std::size_t kNone = std::string_view::npos;

bool is_digit(char c) { return c >= '0' && c <= '9'; }

bool means_missing(std::string_view text) {
  static constexpr std::array kWords = {
      "na"sv,           "n/a"sv,  "n.a."sv, "nan"sv,     "null"sv,    "none"sv,  "<na>"sv,
      "missing"sv,      "-"sv,    "--"sv,   "---"sv,     "?"sv,       "."sv,     "\xE2\x80\x93"sv,
      "\xE2\x80\x94"sv, "#n/a"sv, "#nv"sv,  "#div/0!"sv, "#value!"sv, "#num!"sv, "#ref!"sv};
  return text.size() < 12 && std::ranges::find(kWords, folded(text)) != kWords.end();
}

/// Whether the text is one to three digits, and then groups of three after each separator.
bool is_grouped(std::string_view text, char separator) {
  const std::size_t head = text.find(separator);
  if (head == 0 || head > 3 || text.front() == '0' || (text.size() - head) % 4 != 0) return false;
  for (std::size_t i = 0; i < text.size(); ++i) {
    if (i >= head && (i - head) % 4 == 0 ? text[i] != separator : !is_digit(text[i])) return false;
  }
  return true;
}

/// The character that groups the thousands, if it cannot be the decimal mark.
char grouping_of(std::string_view text) {
  for (const char separator : {',', '.', '\''}) {
    const std::size_t first = text.find(separator);
    if (first == kNone) continue;
    const std::string_view whole = text.substr(0, text.find_first_of(separator == '\''  ? ".,"
                                                                     : separator == ',' ? "."
                                                                                        : ","));
    const bool certain =
        separator == '\'' || whole.size() < text.size() || first != text.rfind(separator);
    if (certain && is_grouped(whole, separator)) return separator;
  }
  return 0;
}

std::size_t closing_quote(std::string_view line) {
  std::size_t end = line.find(line.front(), 1);
  while (end != kNone && end + 1 < line.size() && line[end + 1] == line.front())
    end = line.find(line.front(), end + 2);
  return end;
}

}  // namespace

void split_cells(std::string_view line, char separator, std::vector<std::string_view>& cells) {
  cells.clear();
  const bool blanks = separator == ' ';
  const auto is_padding = [&](char c) { return c == ' ' || (c == '\t' && separator != '\t'); };
  const auto next_separator = [&](std::size_t from) {
    while (from < line.size() && (blanks ? !is_padding(line[from]) : line[from] != separator))
      ++from;
    return from;
  };
  while (true) {
    while (!line.empty() && is_padding(line.front())) line.remove_prefix(1);
    if (line.empty()) break;
    const std::size_t quote =
        line.front() == '"' || line.front() == '\'' ? closing_quote(line) : kNone;
    std::size_t end = next_separator(quote == kNone ? 0 : quote);
    if (quote != kNone && trimmed(line.substr(quote + 1, end - quote - 1)).empty()) {
      cells.push_back(trimmed(line.substr(1, quote - 1)));
    } else {
      end = next_separator(0);
      cells.push_back(trimmed(line.substr(0, end)));
    }
    line.remove_prefix(std::min(end + 1, line.size()));
  }
  while (!cells.empty() && cells.back().empty()) cells.pop_back();
}

Cell parse_cell(std::string_view text) {
  if (text.empty()) return {Cell::Kind::missing};
  std::string_view rest = text;
  double sign = 1;
  for (const std::string_view prefix : {"-"sv, "+"sv, "\xE2\x88\x92"sv}) {
    if (!rest.starts_with(prefix)) continue;
    sign = prefix == "+" ? 1 : -1;
    rest.remove_prefix(prefix.size());
    break;
  }
  std::array<char, 400> digits;  // NOLINT(cppcoreguidelines-pro-type-member-init): filled below
  const bool plausible =
      !rest.empty() && rest.size() <= digits.size() && rest.front() != '-' && rest.back() != ',';
  Cell cell{Cell::Kind::number};
  char* end = digits.data();
  if (plausible) {
    const char grouping = grouping_of(rest);
    for (const char c : rest) {
      if (c == grouping) continue;
      if (c == ',' || c == '.') cell.mark = c;
      // Fortran writes its exponents with a D.
      *end++ = c == ',' ? '.' : c == 'D' || c == 'd' ? 'e' : c;
    }
    cell.could_be_grouped = cell.mark != 0 && is_grouped(rest, cell.mark);
  }
  const auto [stop, error] = std::from_chars(digits.data(), end, cell.value);
  if (error != std::errc() || stop != end)
    return {means_missing(text) ? Cell::Kind::missing : Cell::Kind::text};
  if (!std::isfinite(cell.value)) return {Cell::Kind::missing};
  cell.value *= sign;
  return cell;
}

std::optional<double> parse_timestamp(std::string_view text) {
  const auto field = [&](std::string_view followers) {
    int value = -1;
    const auto [stop, error] = std::from_chars(text.data(), text.data() + text.size(), value);
    const auto length = static_cast<std::size_t>(stop - text.data());
    if (error != std::errc() || length >= text.size() || followers.find(*stop) == kNone ||
        value > 9999)
      return -1;
    text.remove_prefix(length + 1);
    return value;
  };
  double days = 0;
  if (text.size() > 10 && (text[4] == '-' || text[4] == '/')) {
    const int year = field("-/");
    const int month = field("-/");
    const int day = field("T ");
    if (year < 0 || month < 0 || month > 12 || day < 0 || day > 31) return std::nullopt;
    const auto date = std::chrono::year(year) / month / day;
    if (!date.ok()) return std::nullopt;
    days = static_cast<double>(std::chrono::sys_days(date).time_since_epoch().count());
  }
  const int hours = field(":");
  const int minutes = field(":");
  if (hours < 0 || minutes < 0) return std::nullopt;
  const Cell seconds = parse_cell(text.substr(0, text.find_first_of("Z+-")));
  if (seconds.kind != Cell::Kind::number) return std::nullopt;
  return ((days * 24 + hours) * 60 + minutes) * 60 + seconds.value;
}

}  // namespace deepcgs::detail
