// Reads the text that a serial monitor saves. The monitor may put the time before each line, and
// the sketch may put a label before each value, as Arduino's plotter expects: "10:00:00.500 ->
// u:81.8,y:22.0".

#include <algorithm>
#include <map>

#include "src/base/text.hpp"
#include "src/data/formats/cell.hpp"
#include "src/data/formats/stamp.hpp"
#include "src/data/formats/stamp_column.hpp"
#include "src/data/formats/text_table.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::size_t kInspectedLines = 400;
constexpr std::size_t kLongestPrefix = 48;
constexpr std::string_view kBetweenPairs = ",;\t|";

struct TimedLine {
  std::string_view stamp;
  std::string_view rest;
};

TimedLine split_time(std::string_view line) {
  const bool bracketed = line.starts_with('[');
  const std::size_t end = line.substr(0, kLongestPrefix).find(bracketed ? "] " : " ->");
  if (end == std::string_view::npos) return {{}, line};
  const std::string_view stamp = bracketed ? line.substr(1, end - 1) : line.substr(0, end);
  if (!parse_stamp(stamp)) return {{}, line};
  return {stamp, line.substr(std::min(end + (bracketed ? 2 : 4), line.size()))};
}

struct Labelled {
  std::string_view label;
  std::string_view value;
};

/// Splits a line into labels and values, where a value may have a unit. Returns nothing if the line
/// holds other data. A line that has lost its start keeps its later pairs.
std::vector<Labelled> split_pairs(std::string_view line) {
  std::vector<Labelled> pairs;
  for (std::size_t mark = 0; (mark = line.find_first_of(":=")) != std::string_view::npos;) {
    const std::string_view before = trimmed(line.substr(0, mark));
    std::size_t gap = before.find_last_of(kBetweenPairs);
    if (gap == std::string_view::npos && !pairs.empty()) gap = before.rfind(' ');
    const std::string_view label = trimmed(before.substr(gap + 1));
    if (!pairs.empty() && std::ranges::any_of(before.substr(0, gap + 1), is_digit)) return {};
    if (std::ranges::none_of(label, is_letter)) return {};
    line = trimmed(line.substr(mark + 1));
    std::string_view value = line.substr(0, line.find_first_of(",;\t| "));
    line.remove_prefix(value.size());
    if (parse_cell(value).kind == Cell::Kind::text && std::ranges::any_of(value, is_digit)) {
      value = value.substr(0, value.find_first_not_of("+-.0123456789"));
      if (value.empty()) return {};
    }
    pairs.push_back({label, value});
  }
  return std::ranges::any_of(line, is_digit) ? std::vector<Labelled>() : pairs;
}

/// Returns the labels in the later half of the lines, if most of those lines are labelled numbers.
/// The early lines are skipped, because they may be incomplete or a title.
std::vector<std::string> usual_labels(std::span<const std::string_view> lines) {
  lines = lines.last((lines.size() + 1) / 2);
  std::vector<std::string> labels;
  std::map<std::string_view, std::size_t> uses;
  std::size_t labelled = 0;
  for (const std::string_view line : lines) {
    const std::vector<Labelled> pairs = split_pairs(line);
    const bool numbers = std::ranges::any_of(pairs, [](const Labelled& pair) {
      return parse_cell(pair.value).kind == Cell::Kind::number;
    });
    if (!numbers ||
        std::ranges::any_of(line.substr(0, pairs[0].label.data() - line.data()), is_digit))
      continue;
    ++labelled;
    for (const Labelled& pair : pairs) {
      if (uses[pair.label]++ == 0 && labels.size() < kMaxLogColumns)
        labels.emplace_back(pair.label);
    }
  }
  return 2 * labelled > lines.size() ? labels : std::vector<std::string>();
}

/// Appends the line's values in the order of the labels, separated by tabs.
void write_by_label(std::string_view line, const std::map<std::string_view, std::size_t>& places,
                    std::string& text) {
  Fields values(places.size());
  bool any = false;
  for (const Labelled& pair : split_pairs(line)) {
    const auto place = places.find(pair.label);
    if (place == places.end()) continue;
    // A repeated label means that two lines have run together.
    values[place->second] = values[place->second].empty() ? pair.value : "nan";
    any = true;
  }
  if (!any && std::ranges::none_of(line, is_digit)) return;
  for (const std::string_view value : values) (text += value.empty() ? "nan" : value) += '\t';
}

void put_time_first(const std::vector<std::pair<int, std::string_view>>& stamps, DateOrder order,
                    Table& table) {
  Column time;
  time.aliases = {"time"};
  StampColumn column;
  auto next = stamps.begin();
  for (const int line : table.lines) {
    while (next != stamps.end() && next->first < line) ++next;
    const bool stamped = next != stamps.end() && next->first == line;
    time.values.push_back(
        stamped ? column.add(*parse_stamp(next->second), time.values.size(), line, next->second)
                : NAN);
  }
  column.finish(time, order);
  for (Column& other : table.columns) other.partner += other.partner >= 0 ? 1 : 0;
  table.columns.insert(table.columns.begin(), std::move(time));
}

}  // namespace

std::optional<Table> read_serial_capture(Source& source) {
  std::vector<std::string_view> sample;
  std::size_t stamped = 0;
  LineReader reader(source.bytes, source.name);
  for (std::optional<Line> line; sample.size() < kInspectedLines && (line = reader.next());) {
    const TimedLine parts = split_time(line->text);
    stamped += parts.stamp.empty() ? 0 : 1;
    sample.push_back(parts.rest);
  }
  const bool timed = 2 * stamped > sample.size();
  const std::vector<std::string> labels = usual_labels(sample);
  if (!timed && labels.empty()) return std::nullopt;
  require_room_for_cells(source.name, std::ranges::count(source.bytes, '\n'), labels.size());
  std::map<std::string_view, std::size_t> places;
  for (const std::string& label : labels) places.emplace(label, places.size());
  std::vector<std::pair<int, std::string_view>> stamps;
  LineWriter rows;
  reader = LineReader(source.bytes, source.name);
  for (std::optional<Line> line; (line = reader.next());) {
    const TimedLine parts = split_time(line->text);
    if (!parts.stamp.empty()) stamps.emplace_back(line->number, parts.stamp);
    if (labels.empty())
      rows.at(line->number) += parts.rest.substr(0, parts.rest.find('\n'));
    else
      write_by_label(parts.rest, places, rows.at(line->number));
  }
  Source plain{source.name, rows.finish(), source.options};
  if (!source.bytes.ends_with('\n')) plain.bytes.pop_back();
  Table table =
      labels.empty()
          ? *read_plain_table(plain)
          : parse_rows(plain, {'\t', labels.size(), labels.size(), 1, {labels}, {}, false});
  if (timed) put_time_first(stamps, source.options.date_order, table);
  table.format = labels.empty() ? "serial capture, with times before " + table.format
                                : "serial capture, with a label before each value";
  return table;
}

}  // namespace deepcgs::detail
