// Decides which of the lines above a table name its columns.

#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "src/base/text.hpp"
#include "src/data/formats/cell.hpp"
#include "src/data/formats/dialect.hpp"
#include "src/data/formats/stamp.hpp"
#include "src/data/formats/table.hpp"

namespace deepcgs::detail {
namespace {

using Header = std::vector<std::string>;

constexpr std::size_t kMostHeaders = 3;

/// Splits a header line into cells. Names that contain spaces may be separated by wider gaps, or by
/// a different separator from that of the data.
Fields header_cells(std::string_view line, const Dialect& dialect) {
  while (is_comment(line)) line = trimmed(line).substr(1);
  Fields cells = cells_of(line, dialect.separator);
  if (dialect.separator != ' ' || cells.size() == dialect.usual_width) return cells;
  for (const char other : {'\t', ',', ';'}) {
    if (Fields parts = cells_of(line, other); parts.size() == dialect.usual_width) return parts;
  }
  Fields parts;
  for (line = trimmed(line); !line.empty();) {
    const std::size_t gap = std::min(line.find("  "), line.size());
    parts.push_back(line.substr(0, gap));
    line = trimmed(line.substr(gap));
  }
  return parts.size() == dialect.usual_width ? parts : cells;
}

/// A line of units has brackets or repeated cells, while column names differ from each other.
bool looks_like_units(const Header& cells) {
  std::set<std::string> distinct;
  std::size_t written = 0;
  bool bracketed = true;
  for (const std::string& cell : cells) {
    if (cell.empty()) continue;
    ++written;
    distinct.insert(cell);
    bracketed = bracketed && (cell.front() == '[' || cell.front() == '(');
  }
  return bracketed || distinct.size() < written;
}

/// pandas names unnamed columns 0, 1, 2, ..., and leaves its index unnamed.
void take_counting_header(std::span<const Line> rows, Dialect& dialect) {
  if (rows.size() < 2) return;
  const Fields cells = cells_of(rows[0].text, dialect.separator);
  const Fields next = cells_of(rows[1].text, dialect.separator);
  const std::size_t skip = cells.front().empty() ? 1 : 0;
  if (cells.size() < 2 || next.size() != cells.size()) return;
  const bool fractions =
      std::all_of(next.begin() + static_cast<long>(skip), next.end(),
                  [](std::string_view cell) { return parse_cell(cell).mark != 0; });
  const std::size_t first = cells[skip] == "1" && fractions ? 1 : 0;
  for (std::size_t c = skip; c < cells.size(); ++c) {
    if (cells[c] != std::to_string(c - skip + first)) return;
  }
  const bool certain = first == 0 && (fractions || skip > 0);
  // A row of few cells is a sample, not a header, if its first cell starts an evenly spaced time.
  if (!certain && cells.size() < 4 && rows.size() > 2) {
    const double step = parse_cell(next[0]).value - static_cast<double>(first);
    const Fields third = cells_of(rows[2].text, dialect.separator);
    if (step > 0 && !third.empty() &&
        parse_cell(third[0]).value == static_cast<double>(first) + 2 * step)
      return;
  }
  if (!certain)
    dialect.warnings.push_back(
        fmt::format("line {} was taken for a header that numbers the columns", rows[0].number));
  dialect.headers.emplace_back(cells.begin(), cells.end());
  dialect.first_data_line = rows[1].number;
}

/// R writes a name before each row, and gives that first column no header.
bool take_header_beside_row_names(const Line& line, std::span<const Line> rows, Dialect& dialect) {
  const Fields names = cells_of(line.text, dialect.separator);
  if (names.size() + 1 != dialect.usual_width ||
      count_kind(names, Cell::Kind::text) != names.size())
    return false;
  const bool quoted = trimmed(line.text).starts_with('"') && trimmed(rows[0].text).starts_with('"');
  if (names.size() < 2 && !quoted) return false;
  bool counting = true;
  bool worded = true;
  for (std::size_t k = 0; k < rows.size(); ++k) {
    const Fields cells = cells_of(rows[k].text, dialect.separator);
    counting = counting && !cells.empty() && cells[0] == std::to_string(k + 1);
    worded = worded && !cells.empty() && parse_cell(cells[0]).kind == Cell::Kind::text;
    if (k > 2) break;
  }
  if (!quoted && !counting && !worded) return false;
  if (!quoted) {
    dialect.warnings.push_back(fmt::format(
        "line {} has one name too few, so the first column was taken to have none", line.number));
  }
  Header& header = dialect.headers.emplace_back(1);
  header.insert(header.end(), names.begin(), names.end());
  return true;
}

/// TwinCAT Scope writes a line for each property of the channels, beginning with Name. Its times
/// are in milliseconds, either in a single first column or in a column before each channel.
bool take_scope_header(std::span<const Line> preamble, Dialect& dialect) {
  Header names;
  bool typed = false;
  for (const Line& line : preamble) {
    const Fields cells = cells_of(line.text, dialect.separator);
    if (cells.size() < std::max<std::size_t>(dialect.usual_width, 2)) continue;
    if (cells[0] == "Name" && !typed) names.assign(cells.begin(), cells.end());
    typed = typed || cells[0] == "Data-Type";
  }
  if (names.empty() || !typed || names.size() > kMaxLogColumns) return false;
  dialect.own_times = names.size() > 2 && names[2] == "Name";
  for (std::size_t c = 2; dialect.own_times && c < names.size(); c += 2) names[c] = "(ms)";
  names[0] = "time (ms)";
  dialect.width = names.size();
  dialect.headers = {names};
  return true;
}

/// Whether a line has a time stamp in the same column as the first row, and so cannot be a header.
bool is_stamped_like(const Fields& cells, const Fields& row) {
  for (std::size_t c = 0; c < std::min(cells.size(), row.size()); ++c) {
    const auto stamped = [](std::string_view cell) {
      return parse_cell(cell).kind == Cell::Kind::text &&
             cell.find(':') != std::string_view::npos && parse_stamp(cell);
    };
    if (stamped(cells[c]) && stamped(row[c])) return true;
  }
  return false;
}

void refuse_split_decimals(const Line& header, std::span<const Line> rows, const Dialect& dialect,
                           const std::string& name) {
  const std::size_t names = cells_of(header.text, ',').size();
  const std::size_t width = dialect.usual_width;
  const bool integers = std::ranges::none_of(rows, [](const Line& row) {
    return row.text.find_first_of(".\"") != std::string_view::npos;
  });
  if (dialect.separator != ',' || !integers || names < 2 || names >= width || 2 * names < width)
    return;
  throw InputError(fmt::format(
      "{}: line {} names {} columns, but the rows have {}, so commas seem to mark decimals "
      "as well as columns; save the file with semicolons or tabs",
      name, header.number, names, width));
}

}  // namespace

void find_headers(std::span<const Line> preamble, std::span<const Line> rows,
                  const std::string& name, Dialect& dialect) {
  if (take_scope_header(preamble, dialect)) return;
  const Fields first_row = cells_of(rows.front().text, dialect.separator);
  // Failed readings at the start of a historian's export hold no number, but are rows all the same.
  while (!preamble.empty() && preamble.back().number + 1 == dialect.first_data_line &&
         !is_comment(preamble.back().text) &&
         cells_of(preamble.back().text, dialect.separator).size() == first_row.size() &&
         is_stamped_like(cells_of(preamble.back().text, dialect.separator), first_row)) {
    --dialect.first_data_line;
    preamble = preamble.first(preamble.size() - 1);
  }
  const std::size_t first_width = dialect.width;
  std::vector<std::pair<int, Header>> numeric;
  const auto add = [&](const Header& cells) {
    dialect.width =
        std::max(dialect.headers.empty() ? dialect.usual_width : dialect.width, cells.size());
    dialect.headers.push_back(cells);
  };
  for (auto line = preamble.rbegin();
       line != preamble.rend() && dialect.headers.size() < kMostHeaders; ++line) {
    const Fields cells = header_cells(line->text, dialect);
    // Surplus words between blanks would put the names on the wrong columns.
    if (cells.size() < dialect.usual_width ||
        cells.size() > (dialect.separator == ' ' ? first_width : kMaxLogColumns))
      continue;
    const std::size_t numbers = count_kind(cells, Cell::Kind::number);
    if (numbers == 0 || 2 * numbers < cells.size()) {
      if (numbers > 0 && dialect.headers.empty()) {
        dialect.warnings.push_back(fmt::format(
            "line {} was taken for the header, although it holds a number", line->number));
      }
      add({cells.begin(), cells.end()});
    } else if (std::ranges::all_of(dialect.headers, looks_like_units)) {
      numeric.emplace_back(line->number, Header(cells.begin(), cells.end()));
    }
  }
  // A line of numbers above the table holds gains or similar settings. It is taken for the header
  // only if nothing else names the columns.
  if (!numeric.empty() && std::ranges::all_of(dialect.headers, looks_like_units)) {
    dialect.warnings.push_back(fmt::format(
        "line {} was taken for the header, although it holds a number", numeric.back().first));
    add(numeric.back().second);
    numeric.pop_back();
  }
  for (std::size_t k = 0; k < std::min(numeric.size(), kMostHeaders); ++k) {
    dialect.warnings.push_back(fmt::format("line {} was taken for part of the preamble: \"{}\"",
                                           numeric[k].first, excerpt(numeric[k].second.front())));
  }
  std::stable_partition(dialect.headers.begin(), dialect.headers.end(),
                        [](const Header& cells) { return !looks_like_units(cells); });
  const bool adjoining = !preamble.empty() && preamble.back().number + 1 == rows.front().number;
  if (!dialect.headers.empty() ||
      (adjoining && take_header_beside_row_names(preamble.back(), rows, dialect)))
    return;
  take_counting_header(rows, dialect);
  if (dialect.headers.empty() && adjoining)
    refuse_split_decimals(preamble.back(), rows.last((rows.size() + 1) / 2), dialect, name);
}

}  // namespace deepcgs::detail
