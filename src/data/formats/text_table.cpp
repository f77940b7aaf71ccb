#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>

#include "src/data/formats/cell.hpp"
#include "src/data/formats/dialect.hpp"
#include "src/data/formats/table.hpp"
#include "src/data/formats/text.hpp"

namespace deepcgs::detail {
namespace {

constexpr double kMissing = std::numeric_limits<double>::quiet_NaN();

/// Where a column first used a mark, and whether a use ever proved it to be the decimal one.
struct MarkUse {
  int line = 0;
  std::string example;
  bool proven = false;
};

struct ColumnMarks {
  MarkUse point;
  MarkUse comma;
  bool integers = false;
};

const char* describe(char separator) {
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

class TableParser {
 public:
  TableParser(Table& table, const Dialect& dialect, char decimal)
      : table_(table),
        dialect_(dialect),
        decimal_(decimal),
        marks_(dialect.width),
        parsed_(dialect.width) {}

  void add(const Line& line, bool last) {
    split_cells(line.text, dialect_.separator, cells_);
    if (cells_.empty() || is_comment(line.text)) return;
    bool numbers = false;
    bool text = false;
    for (std::size_t c = 0; c < std::max(cells_.size(), parsed_.size()); ++c) {
      const Cell cell = parse_cell(c < cells_.size() ? cells_[c] : "");
      if (c < parsed_.size()) parsed_[c] = cell;
      numbers = numbers || cell.kind == Cell::Kind::number;
      text = text || cell.kind == Cell::Kind::text;
    }
    const bool footer = last && parsed_[0].kind == Cell::Kind::text &&
                        table_.columns[0].fault.empty() && !table_.lines.empty() &&
                        !table_.columns[0].timestamps;
    if (footer || (last && text && !numbers)) {
      table_.warnings.push_back(
          fmt::format("line {} was taken for a footer: \"{}\"", line.number, excerpt(line.text)));
      return;
    }
    if (numbers && cells_.size() > dialect_.width) {
      throw InputError(fmt::format(
          "{}: line {} has {} cells, but the table has {} columns parted by {}; mend or remove the "
          "line",
          table_.name, line.number, cells_.size(), dialect_.width, describe(dialect_.separator)));
    }
    if ((table_.lines.size() + 1) * dialect_.width > kMaxLogCells) {
      throw InputError(fmt::format("{} has more than the limit of {} cells; split it", table_.name,
                                   kMaxLogCells));
    }
    // Between blanks, a short row does not say which of its cells is missing.
    const bool usable =
        numbers && (dialect_.separator != ' ' || cells_.size() >= dialect_.usual_width);
    table_.lines.push_back(line.number);
    for (std::size_t c = 0; c < dialect_.width; ++c) {
      table_.columns[c].values.push_back(usable ? value_of(c, line.number) : kMissing);
    }
  }

  /// Returns whether the decimal mark is a comma.
  bool settle_decimal_mark() {
    const auto any = [&](auto test) { return std::ranges::any_of(marks_, test); };
    const bool commas = any([](const ColumnMarks& m) { return m.comma.proven; });
    const bool points = any([](const ColumnMarks& m) { return m.point.proven; });
    for (std::size_t c = 0; c < marks_.size() && decimal_ == 0; ++c) {
      const auto& [point, comma, integers] = marks_[c];
      Column& column = table_.columns[c];
      const bool unproven_comma = comma.line > 0 && !comma.proven && !commas;
      const MarkUse* doubtful = nullptr;
      if (point.line > 0 && comma.line > 0)
        doubtful = point.line > comma.line ? &point : &comma;
      else if (point.line > 0 && !point.proven && commas && !points)
        doubtful = &point;
      else if (unproven_comma && (points || integers || dialect_.separator == ','))
        doubtful = &comma;
      if (doubtful != nullptr && column.fault.empty()) {
        column.fault = fmt::format(
            "line {}: in \"{}\" the mark could be a decimal one or group thousands; "
            "set the decimal option to \".\" or \",\"",
            doubtful->line, doubtful->example);
      } else if (unproven_comma) {
        column.doubt = fmt::format("line {}: the comma in \"{}\" was read as a decimal mark",
                                   comma.line, comma.example);
      }
    }
    return decimal_ == ',' ||
           (decimal_ == 0 && any([](const ColumnMarks& m) { return m.comma.line > 0; }));
  }

 private:
  double value_of(std::size_t c, int line) {
    const Cell& cell = parsed_[c];
    Column& column = table_.columns[c];
    if (cell.kind == Cell::Kind::missing) return kMissing;
    if (cell.kind == Cell::Kind::text) {
      if (const std::optional<double> seconds = parse_timestamp(cells_[c])) {
        column.timestamps = true;
        return *seconds;
      }
    } else if (cell.mark == 0) {
      marks_[c].integers = true;
      return cell.value;
    } else if (decimal_ == 0 || cell.mark == decimal_) {
      MarkUse& use = cell.mark == '.' ? marks_[c].point : marks_[c].comma;
      if (use.line == 0) use = {line, excerpt(cells_[c])};
      use.proven = use.proven || !cell.could_be_grouped;
      return cell.value;
    } else if (cell.could_be_grouped) {
      return std::round(1000 * cell.value);
    }
    if (column.fault.empty()) {
      column.fault = fmt::format(
          "line {}: \"{}\" is not a number; correct it, or empty the cell to mark it as missing",
          line, excerpt(cells_[c]));
    }
    return kMissing;
  }

  Table& table_;
  const Dialect& dialect_;
  char decimal_;
  std::vector<ColumnMarks> marks_;
  std::vector<std::string_view> cells_;
  std::vector<Cell> parsed_;
};

}  // namespace

Table parse_text_table(std::string bytes, const std::string& name, char decimal) {
  const Text text = decode(std::move(bytes), name);
  const Dialect dialect = detect_dialect(text.utf8, name);
  Table table{name, {}, std::vector<Column>(dialect.width), {}, dialect.warnings};
  for (const std::vector<std::string>& header : dialect.headers) {
    for (std::size_t c = 0; c < header.size(); ++c) {
      if (!header[c].empty()) table.columns[c].names.push_back(header[c]);
    }
  }
  TableParser parser(table, dialect, decimal);
  LineReader reader(text.utf8, name);
  for (std::optional<Line> line = reader.next(), next; line; line = next) {
    next = reader.next();
    if (line->number >= dialect.first_data_line) parser.add(*line, !next);
  }
  const bool commas = parser.settle_decimal_mark();
  table.format =
      fmt::format("{} text, parted by {}, with decimal {} and {} header; data from line {}",
                  text.encoding, describe(dialect.separator), commas ? "commas" : "points",
                  dialect.headers.empty() ? "no" : "a", dialect.first_data_line);
  return table;
}

}  // namespace deepcgs::detail
