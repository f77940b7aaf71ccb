#include "src/data/formats/dialect.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <deque>
#include <map>
#include <span>

#include "src/base/text.hpp"
#include "src/data/formats/cell.hpp"
#include "src/data/formats/stamp.hpp"
#include "src/data/formats/table.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::size_t kSampleLines = 2000;
constexpr std::size_t kSampleBytes = 4 << 20;
/// Up to this many lines of numbers above the column names are taken for settings.
constexpr std::size_t kLongestSettings = 8;

/// A time stamp counts as a number.
Cell::Kind kind_of(std::string_view cell) {
  const Cell::Kind kind = parse_cell(cell).kind;
  return kind == Cell::Kind::text && parse_stamp(cell) ? Cell::Kind::number : kind;
}

/// How well a separator explains some lines of data.
struct Fit {
  char separator;
  std::size_t width = 0;
  double numeric_fraction = 0;
  /// Whether over a third of the lines have several cells, with a number among them.
  bool splits = false;

  Fit(std::span<const Line> lines, char candidate) : separator(candidate) {
    std::map<std::size_t, int> widths;
    std::size_t numbers = 0;
    std::size_t texts = 0;
    std::size_t split_lines = 0;
    for (const Line& line : lines) {
      const Fields cells = cells_of(line.text, separator);
      const std::size_t found = count_kind(cells, Cell::Kind::number);
      for (const std::string_view cell : cells) {
        const Cell::Kind kind = kind_of(cell);
        numbers += kind == Cell::Kind::number ? 1 : 0;
        texts += kind == Cell::Kind::text ? 1 : 0;
      }
      if (found > 0) ++widths[cells.size()];
      if (found > 0 && (cells.size() > 1 || line.text.find(separator) != std::string_view::npos))
        ++split_lines;
    }
    int most = 0;
    for (const auto& [count, frequency] : widths) {
      if (frequency >= most) width = count;
      most = std::max(most, frequency);
    }
    numeric_fraction = static_cast<double>(numbers) /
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
                             (tabs.numeric_fraction > 0.9 || blanks.numeric_fraction < 0.99) &&
                             tabs.numeric_fraction >= Fit(lines, ',').numeric_fraction) {
    return tabs;
  }
  const Fit commas(lines, ',');
  // If splitting at blanks yields no numbers, the blanks lie within time stamps or words, and the
  // commas separate the columns.
  if (commas.splits && blanks.width == 0) return commas;
  return blanks.numeric_fraction > commas.numeric_fraction ? blanks : commas;
}

/// Returns lines from the later half of the sample, which a preamble seldom reaches. A footer of
/// lines that begin with words is left out.
std::span<const Line> typical_rows(std::span<const Line> lines) {
  const auto worded = [](const Line& line) {
    const std::size_t first = line.text.find_first_not_of(" \t\"'");
    return first != std::string_view::npos && is_letter(line.text[first]);
  };
  const std::size_t footer =
      std::find_if_not(lines.rbegin(), lines.rend(), worded) - lines.rbegin();
  if (2 * footer < lines.size()) lines = lines.first(lines.size() - footer);
  return lines.last(std::min<std::size_t>((lines.size() + 1) / 2, 200));
}

/// The columns that hold numbers in most of the lines.
std::vector<bool> numeric_columns(std::span<const Line> lines, const Fit& fit) {
  std::vector<int> balance(fit.width);
  for (const Line& line : lines) {
    const Fields cells = cells_of(line.text, fit.separator);
    for (std::size_t c = 0; c < std::min(cells.size(), fit.width); ++c) {
      const Cell::Kind kind = kind_of(cells[c]);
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
    const Cell::Kind kind = kind_of(cells[c]);
    if (numeric[c] && kind == Cell::Kind::text) return false;
    any_number = any_number || (numeric[c] && parse_cell(cells[c]).kind == Cell::Kind::number);
  }
  return any_number && !is_comment(line.text);
}

/// Returns the first row of the first stretch of data. A title that is a bare number is skipped.
std::size_t find_first_row(std::span<const Line> sample, const Fit& fit,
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
  // A line of numbers with a flaw is a damaged row, to be reported, unless a word begins it.
  while (first > 0 && first < sample.size() && !is_comment(sample[first - 1].text)) {
    const Fields cells = cells_of(sample[first - 1].text, fit.separator);
    if (cells.size() < fit.width || 2 * count_kind(cells, Cell::Kind::number) <= cells.size() ||
        (numeric[0] && is_label(cells[0])))
      break;
    --first;
  }
  return first;
}

/// Where names follow a few unnamed lines of numbers, the table begins after the names.
std::size_t skip_settings(std::span<const Line> sample, std::size_t first, const Fit& fit,
                          const std::vector<bool>& numeric) {
  const auto is_names = [&](const Line& line) {
    const Fields cells = cells_of(line.text, fit.separator);
    return cells.size() == fit.width && fit.width > 1 &&
           count_kind(cells, Cell::Kind::text) + 1 >= cells.size() &&
           count_kind(cells, Cell::Kind::number) == 0;
  };
  if (std::ranges::any_of(sample.first(first), is_names)) return first;
  for (std::size_t k = first + 1; k <= first + kLongestSettings && 2 * k < first + sample.size();
       ++k) {
    if (is_names(sample[k])) {
      const std::size_t next = k + find_first_row(sample.subspan(k), fit, numeric);
      return next < sample.size() ? next : first;
    }
  }
  return first;
}

/// Rewrites the words that stand for numbers as numbers, so that their rows are recognised as data.
/// A line with no digit is left unchanged, as it may be a header. `texts` owns the rewritten lines.
void respell(std::vector<Line>& lines, char separator, const CellList& missing,
             std::deque<std::string>& texts) {
  for (Line& line : lines) {
    if (std::ranges::none_of(line.text, is_digit)) continue;
    std::string text;
    const char* copied = line.text.data();
    for (const std::string_view cell : cells_of(line.text, separator)) {
      const std::string_view number = respelt(cell, missing);
      if (number == cell) continue;
      text.append(copied, cell.data()) += number;
      copied = cell.data() + cell.size();
    }
    if (!text.empty())
      line.text = texts.emplace_back(text.append(copied, line.text.data() + line.text.size()));
  }
}

}  // namespace

Dialect detect_dialect(const Source& source, char separator) {
  const std::string& name = source.name;
  std::vector<Line> sample;
  std::vector<Line> with_digits;
  LineReader reader(source.bytes, name);
  for (std::size_t bytes = 0; sample.size() < kSampleLines && bytes < kSampleBytes;) {
    const std::optional<Line> line = reader.next();
    if (!line) break;
    sample.push_back(*line);
    bytes += line->text.size();
    if (!is_comment(line->text) && line->text.find_first_of("0123456789") != std::string_view::npos)
      with_digits.push_back(*line);
  }
  const std::span<const Line> rows = typical_rows(with_digits);
  if (separator == 0) separator = choose_separator(rows).separator;
  std::deque<std::string> respelt_texts;
  for (std::vector<Line>* lines : {&sample, &with_digits})
    respell(*lines, separator, CellList(source.options.missing), respelt_texts);
  const Fit fit(rows, separator);
  if (fit.width > kMaxLogColumns) {
    throw InputError(
        fmt::format("{} has {} columns, beyond the limit of {}; time must run down the file", name,
                    fit.width, kMaxLogColumns));
  }
  const std::vector<bool> numeric = numeric_columns(rows, fit);
  std::size_t first = find_first_row(sample, fit, numeric);
  if (first == sample.size()) {
    throw InputError(
        fmt::format("{}: no table of numbers was found{}; columns must be separated by commas, "
                    "semicolons, tabs or spaces",
                    name,
                    sample.empty() ? ", as the file is empty"
                                   : fmt::format(" up to line {}", sample.back().number)));
  }
  first = skip_settings(sample, first, fit, numeric);
  const std::size_t first_width = cells_of(sample[first].text, fit.separator).size();
  Dialect dialect{fit.separator, fit.width, std::clamp(first_width, fit.width, kMaxLogColumns),
                  sample[first].number};
  dialect.typed_first_column = numeric[0];
  find_headers(std::span(sample).first(first), std::span(sample).subspan(first), name, dialect);
  return dialect;
}

}  // namespace deepcgs::detail
