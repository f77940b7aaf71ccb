// A historian's export has a row for each tag and time, often with a quality.

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <set>

#include "src/base/text.hpp"
#include "src/data/formats/row_parser.hpp"
#include "src/data/formats/series.hpp"

namespace deepcgs::detail {
namespace {

using Names = std::vector<std::string>;

constexpr std::size_t kListed = 24;

/// Tries the endings in order, and returns the first column whose name equals or ends with one.
std::optional<std::size_t> column_named(const Table& table, const Names& endings) {
  for (const std::string& ending : endings) {
    for (const bool whole : {true, false}) {
      for (std::size_t c = 0; c < table.columns.size(); ++c) {
        const std::string name = folded(table.name_of(c));
        if (whole ? name == ending : name.ends_with(ending)) return c;
      }
    }
  }
  return std::nullopt;
}

std::string cell_at(const Column& column, std::size_t row) {
  if (const std::string* word = column.word_at(row)) return *word;
  return std::isnan(column.values[row]) ? "" : fmt::format("{}", column.values[row]);
}

std::size_t value_column_of(const Table& table, const ColumnIndices& others) {
  if (const auto named = column_named(table, {"value", "wert", "val", "reading"})) return *named;
  ColumnIndices numeric;
  for (std::size_t c = 0; c < table.columns.size(); ++c) {
    const Column& column = table.columns[c];
    if (std::ranges::count(others, c) == 0 && column.stamps == Stamps::none &&
        std::ranges::any_of(column.values, [](double v) { return std::isfinite(v); }))
      numeric.push_back(c);
  }
  if (numeric.size() == 1) return numeric.front();
  throw InputError(
      table.name +
      " is in long format, but it is unclear which column holds the values; set the tag_columns "
      "option to the columns of the tag, the value and any quality");
}

/// Tells good readings from the rest.
class Quality {
 public:
  Quality(const Table& table, std::size_t column, const LogOptions& options)
      : column_(&table.columns[column]), named_(options.good_quality) {
    if (!options.good_quality.empty()) return;
    usual_ = true;
    std::set<double> codes;
    for (const double code : column_->values) {
      if (!std::isnan(code)) codes.insert(code);
    }
    classic_ = std::ranges::any_of(codes, is_good_in_classic_opc);
    const std::string name = folded(table.name_of(column));
    flagged_ = name == "good" || name.starts_with("valid");
    // Zero is bad in classic OPC, but good in OPC UA and in several historians.
    const bool plain = codes == std::set{0.0} || codes == std::set{1.0} || codes == std::set{100.0};
    if (classic_ || flagged_ || plain || codes.empty()) return;
    throw InputError(fmt::format(
        "{}: \"{}\" holds quality codes such as {}, which differ among historians; name the "
        "good ones in the good_quality option",
        table.name, excerpt(table.name_of(column)), *codes.rbegin()));
  }

  bool is_good(std::size_t row) const {
    if (const std::string* word = column_->word_at(row)) {
      if (!usual_) return named_.holds(*word);
      const std::string plain = folded(*word);
      return plain.starts_with("good") || plain == "ok" || plain == "valid" || plain == "normal";
    }
    const double code = column_->values[row];
    if (std::isnan(code)) return true;
    if (!usual_) return named_.holds(code);
    return classic_ ? is_good_in_classic_opc(code) : !flagged_ || code == 1;
  }

 private:
  /// In classic OPC, a quality byte is good if its two high bits are set, whatever the other six
  /// are.
  static bool is_good_in_classic_opc(double code) { return code >= 192 && code <= 255; }

  const Column* column_;
  CellList named_;
  bool usual_ = false;
  bool classic_ = false;
  bool flagged_ = false;  ///< The column says whether a reading is good.
};

/// Returns the tag as the file spells it.
std::string spelling_of(const Table& table, const std::set<std::string>& known,
                        const std::string& wanted) {
  std::string exact(trimmed(wanted));
  if (exact.size() > 2 && exact.front() == '\'' && exact.back() == '\'')
    exact = exact.substr(1, exact.size() - 2);
  if (known.contains(exact)) return exact;
  Names alike;
  std::ranges::copy_if(known, std::back_inserter(alike),
                       [&](const std::string& tag) { return folded(tag) == folded(wanted); });
  if (alike.size() == 1) return alike.front();
  Names listed;
  for (const std::string& tag : alike.empty() ? Names(known.begin(), known.end()) : alike) {
    if (listed.size() < kListed && !tag.empty()) listed.push_back(excerpt(tag));
  }
  throw InputError(fmt::format("{} is in long format, and has no tag \"{}\"; give one of \"{}\"",
                               table.name, excerpt(wanted), fmt::join(listed, "\", \"")));
}

std::optional<std::size_t> quality_column_of(Table& table, const LogOptions& options) {
  const Names& given = options.tag_columns;
  if (given.size() > 2) return table.find(given[2], table.warnings).front();
  std::optional<std::size_t> found;
  if (given.empty())
    found =
        column_named(table, {"quality", "qualitycode", "validity", "status", "statuscode", "good"});
  if (!found && !options.good_quality.empty())
    throw InputError(table.name + ": good_quality needs a column of qualities; see tag_columns");
  if (!found && given.empty() && table.columns.size() > 3)
    table.warnings.emplace_back(
        "no column was taken for the quality, so every reading counts as good; to name that "
        "column, set tag_columns");
  return found;
}

/// Unwraps times of day at midnight, separately for each tag. Each tag is assumed to begin within
/// half a day of the first tag.
void count_days_by_tag(std::vector<TimeSeries>& all) {
  constexpr double kDay = 86400;
  double start = NAN;
  for (TimeSeries& series : all) {
    double last = NAN;
    double earliest = HUGE_VAL;
    for (TimedReading& reading : series.readings) {
      if (std::isnan(reading.time)) continue;
      if (!std::isnan(last)) reading.time -= kDay * std::round((reading.time - last) / kDay);
      earliest = std::min(earliest, last = reading.time);
    }
    if (std::isnan(start)) start = earliest;
    for (TimedReading& reading : series.readings)
      reading.time -= kDay * std::round((earliest - start) / kDay);
  }
}

}  // namespace

std::optional<std::size_t> tag_column_of(const Table& table, const LogOptions& options) {
  Names doubts;
  if (!options.tag_columns.empty()) return table.find(options.tag_columns[0], doubts).front();
  for (const auto& [name, is_output] : chosen_channels(options)) {
    if (table.has(name)) continue;
    const CellList wanted({name});
    for (std::size_t c = 0; c < table.columns.size(); ++c) {
      const Names& words = table.columns[c].words;
      if (words.size() > 1 &&
          std::ranges::any_of(words, [&](const std::string& word) { return wanted.holds(word); }))
        return c;
    }
  }
  // If the table looks like long format, treat it as such, so that the error for a misspelt tag
  // lists the tags that exist.
  const std::optional<std::size_t> named = column_named(table, {"tagname", "tag"});
  const bool unknown = !options.inputs.empty() && !table.has(options.inputs.front());
  return unknown && column_named(table, {"value"}) ? named : std::nullopt;
}

std::vector<TimeSeries> series_of_tags(Table& table, std::size_t tags, std::size_t time,
                                       const LogOptions& options) {
  const Names& given = options.tag_columns;
  if (given.size() == 1 || given.size() > 3)
    throw InputError("tag_columns must name the columns of the tag, the value and any quality");
  const std::optional<std::size_t> judged = quality_column_of(table, options);
  const std::size_t value_column = given.empty()
                                       ? value_column_of(table, {tags, time, judged.value_or(tags)})
                                       : table.find(given[1], table.warnings).front();
  const Column& values = table.columns[value_column];
  if (!values.mark_fault.empty()) throw InputError(table.name + ", " + values.mark_fault);
  if (!values.doubt.empty()) table.warnings.push_back(values.doubt);
  const std::optional<Quality> quality =
      judged ? std::optional(Quality(table, *judged, options)) : std::nullopt;
  const CellList missing(options.missing);

  std::map<std::string, std::vector<std::size_t>> rows;
  for (std::size_t row = 0; row < table.columns[tags].values.size(); ++row)
    rows[cell_at(table.columns[tags], row)].push_back(row);
  std::set<std::string> known;
  for (const auto& [tag, own] : rows) known.insert(tag);
  std::vector<TimeSeries> all;
  for (const auto& [name, is_output] : chosen_channels(options)) {
    const std::string tag = spelling_of(table, known, name);
    TimeSeries& series = all.emplace_back(TimeSeries{{tag, name}, is_output});
    std::vector<std::size_t> bad;
    for (const std::size_t row : rows[tag]) {
      const std::string* word = values.word_at(row);
      double value = values.values.at(row);
      if (quality && !quality->is_good(row)) {
        bad.push_back(row);
        value = NAN;
      } else if (word != nullptr && !missing.holds(*word)) {
        throw InputError(fmt::format("{}, \"{}\", {}: {}", table.name, excerpt(tag),
                                     table.place_of(row), no_number(*word)));
      }
      series.readings.push_back(
          {table.columns[time].values.at(row), missing.holds(value) ? NAN : value, row});
    }
    if (bad.empty() || !judged) continue;
    const std::string finding = fmt::format(
        "{} of the {} readings of \"{}\" count as missing for their quality, such as \"{}\" at {}",
        bad.size(), rows[tag].size(), excerpt(tag),
        excerpt(cell_at(table.columns[*judged], bad.front())), table.place_of(bad.front()));
    if (bad.size() == rows[tag].size())
      throw InputError(table.name + ": " + finding + "; if that quality is good, set good_quality");
    table.warnings.push_back(finding);
  }
  if (table.columns[time].stamps == Stamps::clocks) count_days_by_tag(all);
  table.format += ", in long format";
  return all;
}

}  // namespace deepcgs::detail
