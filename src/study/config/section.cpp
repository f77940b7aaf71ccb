#include "src/study/config/section.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "deepcgs/errors.hpp"
#include "src/base/text.hpp"
#include "src/study/config/let.hpp"

namespace deepcgs::detail {
namespace {

[[noreturn]] void expected(const Field& field, const std::string& what) {
  field.fail(fmt::format("must be {}, not {}", what, excerpt(to_inline_toml(*field.value))));
}

}  // namespace

void Field::fail(const std::string& problem) const {
  throw InputError(fmt::format("{}: {} {}", value->where, key, problem));
}

Field Field::item(std::size_t index) const {
  const std::string part =
      value->is(Value::Kind::table) ? value->keys[index] : std::to_string(index);
  return {&value->items[index], key.empty() ? part : key + "." + part};
}

double Field::number() const {
  work_out(*this);
  if (!value->is_number() || std::isnan(value->number())) expected(*this, "a number");
  return value->number();
}

double Field::finite() const {
  if (!std::isfinite(number())) expected(*this, "finite");
  return number();
}

double Field::positive() const {
  if (finite() <= 0) expected(*this, "above 0");
  return number();
}

double Field::non_negative() const {
  if (finite() < 0) expected(*this, "at least 0");
  return number();
}

std::int64_t Field::integer(std::int64_t least, std::int64_t most) const {
  value->is_count = true;
  work_out(*this);
  if (value->may_round) value->real = std::round(value->real);
  const bool exact = value->is(Value::Kind::integer);
  const bool whole = exact || (value->is_number() && std::abs(value->real) < 1e15 &&
                               value->real == std::round(value->real));
  const std::int64_t result =
      exact || !whole ? value->integer : static_cast<std::int64_t>(value->real);
  if (!whole || result < least || result > most)
    expected(*this, fmt::format("a whole number from {} to {}", least, most));
  return result;
}

bool Field::flag() const {
  if (!value->is(Value::Kind::boolean)) expected(*this, "true or false");
  return value->integer != 0;
}

const std::string& Field::text() const {
  if (!value->is(Value::Kind::text)) expected(*this, "text in quotes");
  return value->text;
}

int Field::choice(const Names& choices) const {
  const auto found = std::ranges::find(choices, text());
  if (found == choices.end())
    fail(fmt::format("cannot be \"{}\"; {}", excerpt(text()), suggest(text(), choices)));
  return static_cast<int>(found - choices.begin());
}

std::vector<Field> Field::items() const {
  if (!value->is(Value::Kind::list)) return {*this};
  std::vector<Field> fields;
  for (std::size_t k = 0; k < value->items.size(); ++k) fields.push_back(item(k));
  return fields;
}

std::vector<double> Field::numbers() const {
  std::vector<double> values;
  for (const Field& field : items()) values.push_back(field.number());
  return values;
}

Eigen::MatrixXd Field::matrix() const {
  const std::vector<Field> rows = items();
  if (rows.empty()) expected(*this, "a list of rows");
  Eigen::MatrixXd result(rows.size(), rows.front().items().size());
  for (Eigen::Index i = 0; i < result.rows(); ++i) {
    const std::vector<Field> row = rows[i].items();
    if (std::ssize(row) != result.cols())
      rows[i].fail(
          fmt::format("has {} values, but the first row has {}", row.size(), result.cols()));
    for (Eigen::Index j = 0; j < result.cols(); ++j) result(i, j) = row[j].finite();
  }
  return result;
}

std::vector<double> Field::by_channel(const Names& names, std::vector<double> defaults) const {
  if (value->is(Value::Kind::table)) {
    const Section section(*this, names);
    for (std::size_t c = 0; c < names.size(); ++c) {
      if (const std::optional<Field> field = section.find(names[c])) defaults[c] = field->number();
    }
    return defaults;
  }
  if (!value->is(Value::Kind::list)) return std::vector<double>(names.size(), number());
  if (value->items.size() != names.size()) {
    fail(fmt::format("has {} values; give one number, or one for each of the {}: {}",
                     value->items.size(), names.size(), fmt::join(names, ", ")));
  }
  return numbers();
}

std::vector<double> Field::deviations(const Names& names) const {
  std::vector<double> values = by_channel(names, std::vector<double>(names.size()));
  if (!std::ranges::all_of(values, [](double v) { return v >= 0 && std::isfinite(v); }))
    expected(*this, "finite and at least 0");
  return values;
}

Section::Section(const Field& table, const Names& allowed) : table_(table) {
  if (!table.value->is(Value::Kind::table)) expected(table, "a table");
  for (std::size_t k = 0; k < table.value->keys.size(); ++k) {
    const std::string& key = table.value->keys[k];
    if (std::ranges::find(allowed, key) == allowed.end())
      table.item(k).fail("is not a known key; " + suggest(key, allowed));
  }
}

std::optional<Field> Section::find(const std::string& key) const {
  const Value* found = table_.value->find(key);
  if (found == nullptr) return std::nullopt;
  return table_.item(found - table_.value->items.data());
}

Field Section::need(const std::string& key, const std::string& meaning) const {
  if (std::optional<Field> found = find(key)) return *found;
  Field{table_.value, table_.key.empty() ? key : table_.key + "." + key}.fail("is missing; give " +
                                                                              meaning);
}

Field Section::table(const std::string& key) const {
  if (!has(key)) table_.value->put(key, {}).where = table_.value->where;
  return need(key, "");
}

Field Section::list(const std::string& key) const { return get(key, std::vector<double>{}); }

std::filesystem::path resolve_path(const Field& field, const std::filesystem::path& folder) {
  // A path on the command line is relative to where the command was typed.
  const std::filesystem::path base =
      field.value->where == "--set" ? std::filesystem::path() : folder;
  if (field.text().empty()) field.fail("must name a file");
  std::filesystem::path path = std::filesystem::absolute(base / field.text()).lexically_normal();
  field.value->text = path.string();
  return path;
}

}  // namespace deepcgs::detail
