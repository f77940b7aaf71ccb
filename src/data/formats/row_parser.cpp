#include "src/data/formats/row_parser.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <utility>

#include "src/base/text.hpp"

namespace deepcgs::detail {
namespace {

constexpr double kMissing = std::numeric_limits<double>::quiet_NaN();
/// A column with more distinct words than this holds remarks, rather than tags or qualities.
constexpr std::size_t kMostWords = 100'000;

/// A row at either end of a table is not a sample if it holds one of these words.
bool is_summary_word(std::string_view cell) {
  using namespace std::string_view_literals;
  static constexpr std::array kWords = {
      "total"sv, "totals"sv,  "grandtotal"sv, "subtotal"sv,   "sum"sv,    "summe"sv,    "gesamt"sv,
      "mean"sv,  "average"sv, "avg"sv,        "mittelwert"sv, "median"sv, "min"sv,      "minimum"sv,
      "max"sv,   "maximum"sv, "std"sv,        "stdev"sv,      "stddev"sv, "variance"sv, "rms"sv,
      "count"sv, "gain"sv,    "offset"sv,     "scale"sv};
  if (cell.ends_with(':') || cell.ends_with('.')) cell.remove_suffix(1);
  return cell.size() <= 12 && std::ranges::find(kWords, folded(cell)) != kWords.end();
}

}  // namespace

std::string no_number(std::string_view word) {
  return fmt::format(
      "\"{}\" is not a number; correct it, or empty the cell to mark it as missing, or name the "
      "word in the missing option",
      excerpt(word));
}

const char* describe_separator(char separator) {
  switch (separator) {
    case ',':
      return "commas";
    case ';':
      return "semicolons";
    case '\t':
      return "tabs";
    case '|':
      return "bars";
    default:
      return "spaces";
  }
}

RowParser::RowParser(Table& table, const Dialect& dialect, const LogOptions& options)
    : table_(table),
      dialect_(dialect),
      decimal_(options.decimal),
      missing_(options.missing),
      words_(dialect.width),
      marks_(dialect.width),
      stamps_(dialect.width),
      parsed_(dialect.width) {}

// This also stores the line's cells, which add() uses.
RowSigns RowParser::inspect(const Line& line) {
  split_cells(line.text, dialect_.separator, cells_);
  RowSigns signs;
  for (std::size_t c = 0; c < std::max(cells_.size(), parsed_.size()); ++c) {
    Cell cell = parse_cell(c < cells_.size() ? cells_[c] : "");
    if (cell.kind == Cell::Kind::text) {
      const std::string_view number = respelt(cells_[c], missing_);
      if (number != cells_[c]) (cell = parse_cell(number)).respelt = true;
    }
    if (c < parsed_.size()) parsed_[c] = cell;
    signs.numbers = signs.numbers || cell.kind == Cell::Kind::number;
    if (cell.kind != Cell::Kind::text) continue;
    signs.text = true;
    signs.summary = signs.summary || is_summary_word(cells_[c]);
  }
  first_stamp_ = parsed_[0].kind == Cell::Kind::text ? parse_stamp(cells_[0]) : std::nullopt;
  signs.labelled =
      dialect_.typed_first_column && parsed_[0].kind == Cell::Kind::text && !first_stamp_;
  signs.untimed = !cells_.empty() && cells_[0].empty();
  signs.cut =
      cells_.size() < dialect_.usual_width &&
      (dialect_.separator == ' ' ||
       std::cmp_less(std::ranges::count(line.text, dialect_.separator) + 1, dialect_.usual_width));
  return signs;
}

void RowParser::add(const Line& line) {
  const RowSigns signs = inspect(line);
  if (signs.numbers && cells_.size() > dialect_.width) {
    throw InputError(
        fmt::format("{}: line {} has {} cells, but the table has {} columns separated by {}; "
                    "correct or remove the line",
                    table_.name, line.number, cells_.size(), dialect_.width,
                    describe_separator(dialect_.separator)));
  }
  // If blanks separate the cells, or there is no header, a short row does not show which cell is
  // missing.
  const bool usable =
      signs.numbers && !(signs.cut && (dialect_.separator == ' ' || dialect_.headers.empty()));
  const bool sample = usable && !signs.labelled;
  if (usable && signs.labelled) value_of(0, line.number);
  table_.lines.push_back(line.number);
  const bool tagged = !signs.numbers && !signs.labelled && repeats_a_word();
  for (std::size_t c = 0; c < dialect_.width; ++c) {
    table_.columns[c].values.push_back(sample   ? value_of(c, line.number)
                                       : tagged ? stamp_or_word_of(c, line.number)
                                                : kMissing);
  }
}

bool RowParser::repeats_a_word() const {
  for (std::size_t c = 0; c < std::min(cells_.size(), words_.size()); ++c) {
    if (words_[c].contains(cells_[c])) return true;
  }
  return false;
}

void RowParser::keep_word(std::size_t c) {
  Column& column = table_.columns[c];
  auto known = words_[c].find(cells_[c]);
  if (known == words_[c].end()) {
    if (column.words.size() >= kMostWords) return;
    known = words_[c].emplace(cells_[c], column.words.size()).first;
    column.words.push_back(known->first);
  }
  column.word_indices.resize(column.values.size(), -1);
  column.word_indices.push_back(known->second);
}

double RowParser::stamp_or_word_of(std::size_t c, int line) {
  if (parsed_[c].kind != Cell::Kind::text && !parsed_[c].respelt) return kMissing;
  if (const std::optional<Stamp> stamp = stamps_[c].empty() ? std::nullopt : parse_stamp(cells_[c]))
    return stamps_[c].add(*stamp, table_.columns[c].values.size(), line, cells_[c]);
  keep_word(c);
  return kMissing;
}

// A column of dates and one of times of day become the same time column.
void RowParser::settle_stamps(DateOrder order) {
  const auto dates = std::ranges::find_if(stamps_, &StampColumn::only_dates) - stamps_.begin();
  const auto clocks = std::ranges::find_if(stamps_, &StampColumn::only_clocks) - stamps_.begin();
  const bool paired =
      std::max(dates, clocks) < std::ssize(stamps_) && table_.columns[dates].fault.empty();
  if (paired) stamps_[clocks].take_dates(stamps_[dates]);
  for (std::size_t c = 0; c < stamps_.size(); ++c) {
    if (stamps_[c].empty()) continue;
    stamps_[c].finish(table_.columns[c], order);
    if (const int line = marks_[c].first_line; line > 0)
      table_.columns[c].refuse(
          fmt::format("line {}: a plain number stands among time stamps; write them alike", line));
  }
  if (!paired) return;
  Column& both = table_.columns[clocks];
  Column& other = table_.columns[dates];
  other = {
      other.names, {}, both.values, both.fault, both.doubt, both.stamps, static_cast<int>(clocks)};
  both.partner = static_cast<int>(dates);
}

bool RowParser::settle_decimal_mark() {
  const auto any = [&](auto test) { return std::ranges::any_of(marks_, test); };
  const bool commas = any([](const ColumnMarks& m) { return m.comma.proven; });
  const bool points = any([](const ColumnMarks& m) { return m.point.proven; });
  for (std::size_t c = 0; c < marks_.size() && decimal_ == 0; ++c) {
    const auto& [point, comma, integers, first_line] = marks_[c];
    Column& column = table_.columns[c];
    const bool unproven_comma = comma.line > 0 && !comma.proven && !commas;
    const MarkUse* doubtful = nullptr;
    if (point.line > 0 && comma.line > 0)
      doubtful = point.line > comma.line ? &point : &comma;
    else if (point.line > 0 && !point.proven && commas && !points)
      doubtful = &point;
    else if (unproven_comma && (points || integers || dialect_.separator == ','))
      doubtful = &comma;
    if (doubtful != nullptr) {
      column.mark_fault = fmt::format(
          "line {}: in \"{}\" the mark could be a decimal one or group thousands; "
          "set the decimal option to \".\" or \",\"",
          doubtful->line, doubtful->example);
      column.refuse(column.mark_fault);
    } else if (unproven_comma) {
      column.doubt = fmt::format("line {}: the comma in \"{}\" was read as a decimal mark",
                                 comma.line, comma.example);
    }
  }
  return decimal_ == ',' ||
         (decimal_ == 0 && any([](const ColumnMarks& m) { return m.comma.line > 0; }));
}

double RowParser::value_of(std::size_t c, int line) {
  const Cell& cell = parsed_[c];
  Column& column = table_.columns[c];
  if (cell.kind == Cell::Kind::missing) {
    if (cell.respelt) keep_word(c);
    return kMissing;
  }
  if (cell.kind == Cell::Kind::number && marks_[c].first_line == 0) marks_[c].first_line = line;
  if (cell.kind == Cell::Kind::text) {
    // A column that already has a fault need not be searched for time stamps.
    const std::optional<Stamp> stamp = c == 0                 ? first_stamp_
                                       : column.fault.empty() ? parse_stamp(cells_[c])
                                                              : std::nullopt;
    if (stamp) return stamps_[c].add(*stamp, column.values.size(), line, cells_[c]);
  } else if (cell.mark == 0) {
    marks_[c].integers = marks_[c].integers || !cell.respelt;
    return cell.value;
  } else if (decimal_ == 0 || cell.mark == decimal_) {
    MarkUse& use = cell.mark == '.' ? marks_[c].point : marks_[c].comma;
    if (use.line == 0) use = {line, excerpt(cells_[c])};
    use.proven = use.proven || !cell.could_be_grouped;
    return cell.value;
  } else if (cell.could_be_grouped) {
    return std::round(1000 * cell.value);
  }
  keep_word(c);
  if (column.fault.empty()) column.fault = fmt::format("line {}: {}", line, no_number(cells_[c]));
  return kMissing;
}

}  // namespace deepcgs::detail
