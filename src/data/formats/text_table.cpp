#include "src/data/formats/text_table.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <deque>
#include <limits>
#include <utility>

#include "src/base/text.hpp"
#include "src/data/formats/row_parser.hpp"

namespace deepcgs::detail {
namespace {

/// The most lines at either end that can be a preamble or a footer.
constexpr std::size_t kLongestEdge = 64;

/// The lines between a table's preamble and its footer.
class Body {
 public:
  Body(const Source& source, const Dialect& dialect) : source_(source), dialect_(dialect) {
    for_each_line([&](const Line& line) {
      if (head_.size() < kLongestEdge) head_.push_back(line);
      tail_.push_back(line);
      if (tail_.size() > kLongestEdge) tail_.pop_front();
      ++count_;
    });
  }

  std::size_t count() const { return count_; }

  /// Leaves out the lines at either end that are unlike those in the middle, and warns of each.
  void trim(RowParser& parser, std::vector<std::string>& warnings) {
    const RowSigns usual = parser.inspect(
        count_ > 2 * kLongestEdge ? head_.back() : head_[std::min(count_ / 2, head_.size() - 1)]);
    const bool timed = !usual.untimed && starts_with_time();
    const auto is_foreign = [&](const RowSigns& signs) {
      return (signs.summary && !usual.summary) || (signs.untimed && signs.numbers && timed);
    };
    const auto leave = [&](const Line& line, const char* what) {
      warnings.push_back(
          fmt::format("line {} was taken for {}: \"{}\"", line.number, what, excerpt(line.text)));
    };
    for (std::size_t k = 0; k < head_.size() && count_ > 1; ++k, --count_) {
      const RowSigns signs = parser.inspect(head_[k]);
      const bool cut = signs.cut && dialect_.headers.empty();
      if (!cut && !is_foreign(signs)) break;
      leave(head_[k],
            cut ? "the end of a line that began before the file did" : "part of the preamble");
      first_ = head_[k].number + 1;
    }
    for (; !tail_.empty() && count_ > 1; tail_.pop_back(), --count_) {
      const RowSigns signs = parser.inspect(tail_.back());
      const bool cut = signs.cut && signs.numbers &&
                       tail_.back().text.end() == std::string_view(source_.bytes).end();
      if (!cut && !signs.labelled && !is_foreign(signs) && (signs.numbers || !signs.text)) break;
      leave(tail_.back(), cut && !signs.labelled ? "a line that was cut short" : "a footer");
      last_ = tail_.back().number - 1;
    }
  }

  template <class Use>
  void for_each_line(const Use& use) const {
    LineReader reader(source_.bytes, source_.name);
    const std::string blank = {dialect_.separator, ' ', '\t', '"'};
    for (std::optional<Line> line; (line = reader.next()) && line->number <= last_;) {
      if (line->number >= std::max(first_, dialect_.first_data_line) &&
          line->text.find_first_not_of(blank) != std::string_view::npos && !is_comment(line->text))
        use(*line);
    }
  }

 private:
  /// Whether the first column holds stamps, or numbers that rise.
  bool starts_with_time() const {
    int rises = 0;
    double last = NAN;
    for (const Line& line : head_) {
      const Fields cells = cells_of(line.text, dialect_.separator);
      if (cells.empty() || cells[0].empty()) continue;
      const Cell cell = parse_cell(cells[0]);
      rises += cell.kind == Cell::Kind::number
                   ? (std::exchange(last, cell.value) < cell.value ? 1 : 0)
               : parse_stamp(cells[0]) ? 1
                                       : 0;
    }
    return 4 * rises > 3 * std::ssize(head_);
  }

  const Source& source_;
  const Dialect& dialect_;
  std::vector<Line> head_;
  std::deque<Line> tail_;
  std::size_t count_ = 0;
  int first_ = 0;
  int last_ = std::numeric_limits<int>::max();
};

}  // namespace

Table parse_rows(const Source& source, const Dialect& dialect) {
  Body body(source, dialect);
  if (body.count() == 0 || dialect.width == 0)
    throw InputError(source.name + ": no table of numbers was found");
  require_room_for_cells(source.name, body.count(), dialect.width);
  Table table{source.name, {}, std::vector<Column>(dialect.width), {}, dialect.warnings};
  for (const std::vector<std::string>& header : dialect.headers) {
    for (std::size_t c = 0; c < header.size(); ++c) {
      if (!header[c].empty()) table.columns[c].names.push_back(header[c]);
    }
  }
  for (int c = 1; dialect.own_times && c < std::ssize(table.columns); c += 2)
    table.columns[c].own_time = c - 1;
  for (Column& column : table.columns) column.values.reserve(body.count());
  RowParser parser(table, dialect, source.options);
  body.trim(parser, table.warnings);
  body.for_each_line([&](const Line& line) { parser.add(line); });
  const bool commas = parser.settle_decimal_mark();
  parser.settle_stamps(source.options.date_order);
  drop_statistics(table);
  table.format = fmt::format("text, parted by {}, with decimal {} and {} header; data from line {}",
                             describe_separator(dialect.separator), commas ? "commas" : "points",
                             dialect.headers.empty() ? "no" : "a", table.lines.front());
  return table;
}

std::optional<Table> read_plain_table(Source& source) {
  return parse_rows(source, detect_dialect(source));
}

}  // namespace deepcgs::detail
