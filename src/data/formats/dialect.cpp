#include "src/data/formats/dialect.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <span>

#include "src/data/formats/cell.hpp"
#include "src/data/formats/table.hpp"
#include "src/data/formats/text.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::size_t kSampleLines = 2000;
constexpr std::size_t kSampleBytes = 4 << 20;
constexpr std::size_t kMaxLineBytes = 1 << 20;

using Fields = std::vector<std::string_view>;

Fields cells_of(std::string_view line, char separator) {
  Fields cells;
  split_cells(line, separator, cells);
  return cells;
}

std::size_t count_kind(const Fields& cells, Cell::Kind kind) {
  return std::ranges::count_if(
      cells, [&](std::string_view cell) { return parse_cell(cell).kind == kind; });
}

/// How well a separator explains some lines of data.
struct Fit {
  char separator;
  std::size_t width = 0;
  double numeric_share = 0;
  bool splits = false;  ///< Most lines have several cells, with a number among them.

  Fit(std::span<const Line> lines, char candidate) : separator(candidate) {
    std::map<std::size_t, int> widths;
    std::size_t numbers = 0;
    std::size_t texts = 0;
    std::size_t split_lines = 0;
    for (const Line& line : lines) {
      const Fields cells = cells_of(line.text, separator);
      const std::size_t found = count_kind(cells, Cell::Kind::number);
      numbers += found;
      texts += count_kind(cells, Cell::Kind::text);
      if (found > 0) ++widths[cells.size()];
      if (found > 0 && (cells.size() > 1 || line.text.find(separator) != std::string_view::npos))
        ++split_lines;
    }
    int most = 0;
    for (const auto& [count, frequency] : widths) {
      if (frequency >= most) width = count;
      most = std::max(most, frequency);
    }
    numeric_share = static_cast<double>(numbers) /
                    static_cast<double>(std::max<std::size_t>(numbers + texts, 1));
    splits = 3 * split_lines > lines.size();
  }
};

Fit choose_separator(std::span<const Line> lines) {
  for (const char certain : {';', '|'}) {
    if (Fit fit(lines, certain); fit.splits) return fit;
  }
  const Fit blanks(lines, ' ');
  // Tabs may only be padding, after commas or among spaces.
  if (Fit tabs(lines, '\t'); tabs.splits &&
                             (tabs.numeric_share > 0.9 || blanks.numeric_share < 0.99) &&
                             tabs.numeric_share >= Fit(lines, ',').numeric_share) {
    return tabs;
  }
  const Fit commas(lines, ',');
  return blanks.numeric_share > commas.numeric_share ? blanks : commas;
}

/// The columns that hold numbers in most of the lines.
std::vector<bool> numeric_columns(std::span<const Line> lines, const Fit& fit) {
  std::vector<int> balance(fit.width);
  for (const Line& line : lines) {
    const Fields cells = cells_of(line.text, fit.separator);
    for (std::size_t c = 0; c < std::min(cells.size(), fit.width); ++c) {
      const Cell::Kind kind = parse_cell(cells[c]).kind;
      balance[c] += kind == Cell::Kind::number ? 1 : kind == Cell::Kind::text ? -1 : 0;
    }
  }
  std::vector<bool> numeric;
  numeric.reserve(balance.size());
  for (const int votes : balance) numeric.push_back(votes > 0);
  return numeric;
}

bool looks_like_data(const Line& line, const Fit& fit, const std::vector<bool>& numeric) {
  const Fields cells = cells_of(line.text, fit.separator);
  bool any_number = false;
  for (std::size_t c = 0; c < std::min(cells.size(), fit.width); ++c) {
    const Cell::Kind kind = parse_cell(cells[c]).kind;
    if (numeric[c] && kind == Cell::Kind::text) return false;
    any_number = any_number || (numeric[c] && kind == Cell::Kind::number);
  }
  return any_number && !is_comment(line.text);
}

/// The first row of the first stretch of data, which passes over a title that is a bare number.
std::size_t find_first_row(const std::vector<Line>& sample, const Fit& fit,
                           const std::vector<bool>& numeric) {
  std::size_t first = sample.size();
  for (std::size_t k = 0; k < sample.size(); ++k) {
    const Fields cells = cells_of(sample[k].text, fit.separator);
    if (cells.empty()) continue;
    if (!looks_like_data(sample[k], fit, numeric)) {
      first = sample.size();
      continue;
    }
    first = std::min(first, k);
    if (cells.size() >= fit.width) break;
  }
  // A line of numbers with a flaw is a damaged row, to be reported, and no header.
  while (first > 0 && first < sample.size() && !is_comment(sample[first - 1].text)) {
    const Fields cells = cells_of(sample[first - 1].text, fit.separator);
    if (cells.size() < fit.width || 2 * count_kind(cells, Cell::Kind::number) <= cells.size())
      break;
    --first;
  }
  return first;
}

/// pandas names unnamed columns 0, 1, 2, ...
bool is_default_header(const Fields& cells, const Fields& next) {
  const std::size_t skip = cells.front().empty() ? 1 : 0;
  for (std::size_t c = skip; c < cells.size(); ++c) {
    if (cells[c] != std::to_string(c - skip)) return false;
  }
  return cells.size() > skip + 1 && next.size() == cells.size() &&
         std::all_of(next.begin() + static_cast<long>(skip), next.end(),
                     [](std::string_view cell) { return parse_cell(cell).mark != 0; });
}

/// Names that hold spaces are parted by wider gaps, or by another separator than the data's.
Fields header_cells(std::string_view line, const Fit& fit) {
  while (is_comment(line)) line = trimmed(line).substr(1);
  Fields cells = cells_of(line, fit.separator);
  if (fit.separator != ' ' || cells.size() == fit.width) return cells;
  for (const char other : {'\t', ',', ';'}) {
    if (Fields parts = cells_of(line, other); parts.size() == fit.width) return parts;
  }
  Fields parts;
  for (line = trimmed(line); !line.empty();) {
    const std::size_t gap = std::min(line.find("  "), line.size());
    parts.push_back(line.substr(0, gap));
    line = trimmed(line.substr(gap));
  }
  return parts.size() == fit.width ? parts : cells;
}

bool looks_like_units(const std::vector<std::string>& cells) {
  return std::ranges::all_of(cells, [](const std::string& cell) {
    return cell.empty() || cell.front() == '[' || cell.front() == '(';
  });
}

void find_headers(std::span<const Line> preamble, const Fit& fit, std::size_t first_width,
                  Dialect& dialect) {
  for (auto line = preamble.rbegin(); line != preamble.rend() && dialect.headers.size() < 3;
       ++line) {
    const Fields cells = header_cells(line->text, fit);
    // Surplus words between blanks would put the names on the wrong columns.
    if (cells.size() < fit.width ||
        cells.size() > (fit.separator == ' ' ? first_width : kMaxLogColumns))
      continue;
    if (dialect.headers.empty() && count_kind(cells, Cell::Kind::number) > 0) {
      dialect.warnings.push_back(fmt::format(
          "line {} was taken for the header, although it holds a number", line->number));
    }
    dialect.width = std::max(dialect.headers.empty() ? 0 : dialect.width, cells.size());
    dialect.headers.emplace_back(cells.begin(), cells.end());
  }
  std::stable_partition(dialect.headers.begin(), dialect.headers.end(),
                        [](const auto& cells) { return !looks_like_units(cells); });
}

void refuse_split_decimals(const Line& header, std::span<const Line> rows, const Fit& fit,
                           const std::string& name) {
  const std::size_t names = cells_of(header.text, ',').size();
  const bool integers = std::ranges::none_of(rows, [](const Line& row) {
    return row.text.find_first_of(".\"") != std::string_view::npos;
  });
  if (fit.separator != ',' || !integers || names < 2 || names >= fit.width || 2 * names < fit.width)
    return;
  throw InputError(fmt::format(
      "{}: line {} names {} columns, but the rows have {}, so commas seem to mark decimals "
      "as well as columns; save the file with semicolons or tabs",
      name, header.number, names, fit.width));
}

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

Dialect detect_dialect(std::string_view text, const std::string& name) {
  std::vector<Line> sample;
  std::vector<Line> with_digits;
  LineReader reader(text, name);
  for (std::size_t bytes = 0; sample.size() < kSampleLines && bytes < kSampleBytes;) {
    const std::optional<Line> line = reader.next();
    if (!line) break;
    sample.push_back(*line);
    bytes += line->text.size();
    if (!is_comment(line->text) && line->text.find_first_of("0123456789") != std::string_view::npos)
      with_digits.push_back(*line);
  }
  const std::span<const Line> rows =
      std::span(with_digits).last(std::min<std::size_t>((with_digits.size() + 1) / 2, 200));
  const Fit fit = choose_separator(rows);
  if (fit.width > kMaxLogColumns) {
    throw InputError(
        fmt::format("{} has {} columns, beyond the limit of {}; time must run down the file", name,
                    fit.width, kMaxLogColumns));
  }
  std::size_t first = find_first_row(sample, fit, numeric_columns(rows, fit));
  if (first == sample.size()) {
    throw InputError(
        fmt::format("{}: no table of numbers was found{}; columns must be parted by commas, "
                    "semicolons, tabs or spaces",
                    name,
                    sample.empty() ? ", as the file is empty"
                                   : fmt::format(" up to line {}", sample.back().number)));
  }
  const Fields first_cells = cells_of(sample[first].text, fit.separator);
  if (first == 0 && sample.size() > 1 &&
      is_default_header(first_cells, cells_of(sample[1].text, fit.separator)))
    ++first;

  const std::size_t first_width = std::clamp(first_cells.size(), fit.width, kMaxLogColumns);
  Dialect dialect{fit.separator, fit.width, first_width, sample[first].number, {}, {}};
  find_headers(std::span(sample).first(first), fit, first_width, dialect);
  if (dialect.headers.empty() && first > 0 && sample[first - 1].number + 1 == sample[first].number)
    refuse_split_decimals(sample[first - 1], rows, fit, name);
  return dialect;
}

}  // namespace deepcgs::detail
