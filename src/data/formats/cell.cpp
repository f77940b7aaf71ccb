#include "src/data/formats/cell.hpp"

#include <algorithm>
#include <array>
#include <charconv>

#include <cmath>

#include "src/base/text.hpp"

namespace deepcgs::detail {
namespace {

using namespace std::string_view_literals;
constexpr std::size_t kNone = std::string_view::npos;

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

/// Returns the character that groups the thousands, or 0 if there is none or it could be the
/// decimal mark.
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

/// Returns the length of the quoted text at the start of the line, including its quotes, or zero if
/// there is none.
std::size_t quoted_length(std::string_view line, std::string_view quotes) {
  if (line.empty() || std::ranges::find(quotes, line.front()) == quotes.end()) return 0;
  std::size_t end = line.find(line.front(), 1);
  while (end != kNone && end + 1 < line.size() && line[end + 1] == line.front())
    end = line.find(line.front(), end + 2);
  return end == kNone ? 0 : end + 1;
}

}  // namespace

void split_line(std::string_view line, char separator, std::string_view quotes,
                std::vector<std::string_view>& cells) {
  cells.clear();
  const auto is_padding = [&](char c) { return c == ' ' || (c == '\t' && separator != '\t'); };
  const auto next_separator = [&](std::size_t from) {
    while (from < line.size() &&
           (separator == ' ' ? !is_padding(line[from]) : line[from] != separator))
      ++from;
    return from;
  };
  while (true) {
    std::size_t start = 0;
    while (start < line.size() && is_padding(line[start])) ++start;
    std::size_t end = next_separator(start);
    if (const std::size_t length = quoted_length(line.substr(start), quotes)) {
      const std::size_t after = next_separator(start + length);
      if (trimmed(line.substr(start + length, after - start - length)).empty()) end = after;
    }
    cells.push_back(line.substr(0, end));
    if (end == line.size()) return;
    line.remove_prefix(end + 1);
  }
}

void split_cells(std::string_view line, char separator, std::vector<std::string_view>& cells) {
  constexpr std::string_view kQuotes = "\"'";
  split_line(line, separator, kQuotes, cells);
  for (std::string_view& cell : cells) {
    cell = trimmed(cell);
    if (!cell.empty() && quoted_length(cell, kQuotes) == cell.size())
      cell = trimmed(cell.substr(1, cell.size() - 2));
  }
  while (!cells.empty() && cells.back().empty()) cells.pop_back();
}

Fields cells_of(std::string_view line, char separator) {
  Fields cells;
  split_cells(line, separator, cells);
  return cells;
}

std::size_t count_kind(const Fields& cells, Cell::Kind kind) {
  return std::ranges::count_if(
      cells, [&](std::string_view cell) { return parse_cell(cell).kind == kind; });
}

CellList::CellList(const std::vector<std::string>& cells) {
  for (const std::string& text : cells) {
    if (const Cell cell = parse_cell(trimmed(text)); cell.kind == Cell::Kind::number)
      numbers_.push_back(cell.value);
    else if (folded(text) == "true" || folded(text) == "false")
      numbers_.push_back(folded(text) == "true" ? 1 : 0);
    else
      words_.push_back(folded(text));
  }
}

bool CellList::holds(std::string_view word) const {
  return !words_.empty() && std::ranges::count(words_, folded(word)) > 0;
}

bool CellList::holds(double number) const {
  return std::ranges::any_of(
      numbers_, [&](double own) { return number == own || number == static_cast<float>(own); });
}

std::string_view respelt(std::string_view word, const CellList& missing) {
  if (missing.holds(word)) return "nan";
  if (word.size() != 4 && word.size() != 5) return word;
  const std::string plain = folded(word);
  return plain == "true" ? "1" : plain == "false" ? "0" : word;
}

bool is_label(std::string_view text) {
  return parse_cell(text).kind == Cell::Kind::text && std::ranges::none_of(text, is_digit);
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

}  // namespace deepcgs::detail
