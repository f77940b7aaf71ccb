#include "src/data/formats/table.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <cmath>

#include "src/base/text.hpp"
#include "src/data/formats/stamp.hpp"

namespace deepcgs::detail {
namespace {

using Names = std::vector<std::string>;

std::string_view without_unit(std::string_view name) {
  return name.substr(0, name.find_first_of("(["));
}

std::string list_columns(const Table& table) {
  std::string list;
  for (std::size_t c = 0; c < std::min<std::size_t>(table.columns.size(), 24); ++c) {
    const Column& column = table.columns[c];
    const bool labelled = !column.aliases.empty() && !column.aliases.back().empty();
    if (labelled || !column.names.empty())
      list += fmt::format("{} \"{}\", ", c + 1,
                          excerpt(labelled ? column.aliases.back() : table.name_of(c)));
  }
  const std::string numbers = fmt::format("a number from 1 to {}", table.columns.size());
  return (list.empty() ? "no header fits the columns, so give " : "give one of " + list + "or ") +
         numbers + (table.unread.empty() ? "" : ". " + table.unread);
}

/// Returns the column number (from 1) that the text spells, or zero if it is not the number of a
/// column.
std::size_t position_in(const Table& table, std::string_view text) {
  std::size_t number = 0;
  const auto [stop, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  return error == std::errc() && stop == text.data() + text.size() && number <= table.columns.size()
             ? number
             : 0;
}

/// Matches the name exactly, then ignoring case and spacing, and then ignoring units too. Returns
/// the columns of the first rule that matches any.
ColumnIndices find_among(const Table& table, Names Column::*list, std::string_view exact) {
  const std::string key = folded(exact);
  ColumnIndices found;
  for (int looseness = 0; looseness < 3 && found.empty() && !key.empty(); ++looseness) {
    const auto matches = [&](const std::string& header) {
      return looseness == 0 ? header == exact
                            : folded(looseness == 1 ? header : without_unit(header)) == key;
    };
    for (std::size_t c = 0; c < table.columns.size(); ++c) {
      if (std::ranges::any_of(table.columns[c].*list, matches)) found.push_back(c);
    }
  }
  return found;
}

ColumnIndices find_by_name(const Table& table, std::string_view name) {
  ColumnIndices found = find_among(table, &Column::names, name);
  const bool aliased = found.empty();
  if (aliased) found = find_among(table, &Column::aliases, name);
  // The columns of one matrix have the same aliases.
  const auto other = std::ranges::find_if(found, [&](std::size_t c) {
    return aliased ? table.columns[c].aliases != table.columns[found[0]].aliases : c != found[0];
  });
  if (other == found.end()) return found;
  throw InputError(fmt::format("{}: \"{}\" fits columns {} and {}; give its number", table.name,
                               excerpt(name), found[0] + 1, *other + 1));
}

}  // namespace

bool plainly_holds_time(const Column& column) {
  return column.fault.empty() &&
         (column.stamps != Stamps::none ||
          std::ranges::any_of(column.names, [](std::string_view name) {
            const std::string stem = folded(name.substr(0, name.find_first_of("([_/")));
            return stem == "time" || name == "t" || name.starts_with("t_s") ||
                   name.starts_with("t [") || name.starts_with("t (");
          }));
}

bool Table::has(const std::string& wanted) const {
  try {
    Names ignored;
    return !find(wanted, ignored).empty();
  } catch (const InputError&) {
    return false;
  }
}

std::string Table::place_of(std::size_t row) const {
  return lines.empty() ? fmt::format("row {}", row + 1) : fmt::format("line {}", lines[row]);
}

std::string Table::name_of(std::size_t column) const {
  return columns[column].names.empty() ? fmt::format("column {}", column + 1)
                                       : columns[column].names.front();
}

ColumnIndices Table::find(const std::string& wanted, Names& doubts) const {
  ColumnIndices requested;
  for (std::size_t c = 0; time && c < columns.size(); ++c) {
    if (std::ranges::count(columns[c].requests, wanted) > 0) requested.push_back(c);
  }
  if (!requested.empty()) return requested;
  std::string_view exact = trimmed(wanted);
  if (const std::size_t position = position_in(*this, exact)) {
    const ColumnIndices named = find_among(*this, &Column::names, exact);
    if (!named.empty() && named[0] + 1 != position) {
      doubts.push_back(
          fmt::format("{0} was taken for a position, that of \"{1}\", although column {2} has that "
                      "name; write '{0}' with its quotes for "
                      "the name, or #{0} for the position",
                      exact, excerpt(name_of(position - 1)), named[0] + 1));
    }
    return {position - 1};
  }
  ColumnIndices found = find_by_name(*this, exact);
  if (found.empty() && exact.starts_with('#') && position_in(*this, exact.substr(1)) > 0)
    return {position_in(*this, exact.substr(1)) - 1};
  if (found.empty() && exact.size() > 2 && (exact.front() == '\'' || exact.front() == '"') &&
      exact.back() == exact.front())
    found = find_by_name(*this, exact.substr(1, exact.size() - 2));
  if (found.empty())
    throw InputError(
        fmt::format("{} has no column \"{}\"; {}", name, excerpt(wanted), list_columns(*this)));
  return found;
}

std::size_t Table::find_time(const std::string& wanted, Names& doubts) const {
  if (time) return *time;
  const std::size_t comma = wanted.find_first_of(",+");
  if (comma == std::string::npos || !find_by_name(*this, trimmed(wanted)).empty())
    return find(wanted, doubts).front();
  const std::size_t first = find(wanted.substr(0, comma), doubts).front();
  const std::size_t second = find(wanted.substr(comma + 1), doubts).front();
  if (columns[first].partner == static_cast<int>(second)) return second;
  for (const std::size_t column : {first, second}) checked(column, true, doubts);
  throw InputError(
      fmt::format("{}: \"{}\" must name one column, or one of dates and one of times of day", name,
                  excerpt(wanted)));
}

const Column& Table::checked(std::size_t column, bool is_time, Names& doubts) const {
  const Column& own = columns[column];
  const std::string label = fmt::format("{}, \"{}\"", name, excerpt(name_of(column)));
  if (!own.fault.empty()) throw InputError(label + ", " + own.fault);
  if (own.stamps != Stamps::none && !is_time)
    throw InputError(label +
                     " holds times of day, dates or durations; it can only be the time column");
  if (std::ranges::none_of(own.values, [](double v) { return std::isfinite(v); }))
    throw InputError(label + " holds no numbers");
  if (!own.doubt.empty()) doubts.push_back(own.doubt);
  return own;
}

void Table::keep_rows(std::size_t count) {
  for (Column& column : columns) column.values.resize(count);
  lines.resize(count);
}

void require_room_for_cells(const std::string& name, std::size_t rows, std::size_t columns) {
  if (static_cast<double>(rows) * static_cast<double>(columns) <= kMaxLogCells) return;
  throw InputError(fmt::format(
      "{} has {} rows of {} columns, beyond the limit of {} cells; split it, or remove columns",
      name, rows, columns, kMaxLogCells));
}

double median_step(const std::vector<double>& time) {
  std::vector<double> steps;
  for (std::size_t row = 1; row < time.size(); ++row) {
    const double step = time[row] - time[row - 1];
    if (std::isfinite(step)) steps.push_back(step);
  }
  if (steps.empty()) return 0;
  const auto middle = steps.begin() + (std::ssize(steps) - 1) / 2;
  std::ranges::nth_element(steps, middle);
  return *middle;
}

double seconds_in_unit_of(const Column& column) {
  for (std::string_view name : column.names) {
    name = name.substr(0, name.find_last_not_of(")]") + 1);
    if (const auto seconds = seconds_in(name.substr(name.find_last_of("([_/ ") + 1)))
      return *seconds;
  }
  return 1;
}

double seconds_between_rows(const Table& table, const std::string& time) {
  Names doubts;
  const auto column =
      time.empty() ? std::ranges::find_if(table.columns, plainly_holds_time)
                   : table.columns.begin() + static_cast<long>(table.find_time(time, doubts));
  if (column == table.columns.end()) return 0;
  return median_step(column->values) *
         (column->stamps != Stamps::none ? 1 : seconds_in_unit_of(*column));
}

}  // namespace deepcgs::detail
