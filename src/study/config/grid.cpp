#include "src/study/config/grid.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "deepcgs/errors.hpp"
#include "src/base/text.hpp"
#include "src/study/config/rounding.hpp"

namespace deepcgs::detail {
namespace {

std::vector<Value> read_range(const Field& field) {
  const Section range(field, {"from", "to", "count", "scale"});
  const bool logarithmic = range.get("scale", "linear").choice({"linear", "log"}) == 1;
  const auto end = [&](const char* key) {
    const Field given = range.need(key, "that end of the range");
    return logarithmic ? given.positive() : given.finite();
  };
  const double from = end("from");
  const double to = end("to");
  const int count = range.need("count", "the number of values").count(1, 1'000'000);
  std::vector<Value> values;
  for (int k = 0; k < count; ++k) {
    const double fraction = static_cast<double>(k) / std::max(count - 1, 1);
    double exact =
        logarithmic ? from * std::pow(to / from, fraction) : std::lerp(from, to, fraction);
    // A value that should be zero would otherwise hold the rounding error of the two ends.
    if (from * to < 0 && k > 0 && k + 1 < count) exact = as_decimal(exact, to - from);
    // Rounding to 13 digits makes a range give 0.3 and 100, and not the doubles next to them.
    values.push_back(Value::of(std::strtod(fmt::format("{:.13g}", exact).c_str(), nullptr)));
    values.back().where = field.value->where;
    values.back().may_round = true;
  }
  return values;
}

/// Rounds a range to whole numbers, and drops duplicates, which would be the same setting.
void round_range(std::vector<Value>& values, Value& range) {
  const auto is_whole = [](const Value& value) { return value.real == std::round(value.real); };
  if (std::ranges::all_of(values, is_whole)) return;
  Value list = Value::list();
  list.where = range.where;
  for (const Value& value : values) {
    const auto count = static_cast<std::int64_t>(std::round(std::clamp(value.real, -1e18, 1e18)));
    if (list.items.empty() || list.items.back().integer != count)
      list.items.emplace_back(Value::of(count)).where = range.where;
  }
  values = list.items;
  range = list;
}

void require_sweepable(const Field& field, const std::string& key) {
  const Names fixed = {"monte_carlo.runs", "scenario.keep_trajectories", "data.save"};
  if (std::ranges::count(fixed, key) > 0 || key.find('.') == std::string::npos ||
      key.starts_with("sweep.") || key.starts_with("ranking.")) {
    field.fail(
        "cannot be swept; name a key of another table, such as controller.lambda_g, that does not "
        "shape the results");
  }
}

bool is_plain_table(const Value& value) {
  return value.is(Value::Kind::table) && value.find("by_region") == nullptr;
}

/// Adds the dotted keys of all the individual values inside the value at `key`.
void add_leaves(const Value& value, const std::string& key, Names& leaves) {
  if (!is_plain_table(value) || value.keys.empty()) {
    if (key != "label" && std::ranges::count(leaves, key) == 0) leaves.push_back(key);
    return;
  }
  for (std::size_t k = 0; k < value.keys.size(); ++k)
    add_leaves(value.items[k], (key.empty() ? "" : key + ".") + value.keys[k], leaves);
}

/// Tables are merged key by key, and any other value is replaced.
void merge(const Value& changes, Value& target) {
  for (std::size_t k = 0; k < changes.keys.size(); ++k) {
    const Value& change = changes.items[k];
    Value* existing = target.find(changes.keys[k]);
    if (existing != nullptr && is_plain_table(*existing) && is_plain_table(change) &&
        !change.keys.empty())
      merge(change, *existing);
    else
      target.assign(changes.keys[k], change);
  }
}

}  // namespace

bool keys_overlap(const std::string& key, const std::string& other) {
  return (key + ".").starts_with(other + ".") || (other + ".").starts_with(key + ".");
}

Names Axis::leaves() const {
  Names found;
  for (const Value& value : values) add_leaves(value, is_variants() ? "" : key, found);
  return found;
}

bool Axis::sets(const std::string& other) const {
  if (!is_variants()) return keys_overlap(key, other);
  return std::ranges::any_of(leaves(),
                             [&](const std::string& leaf) { return keys_overlap(leaf, other); });
}

std::string label_of(const Value& value) {
  if (value.is(Value::Kind::real)) return fmt::format("{}", value.real);
  return value.is(Value::Kind::text) ? value.text : to_inline_toml(value);
}

Grid::Grid(const Field& sweep, const Names& counts) {
  const Section checked(sweep, sweep.value->keys);
  for (std::size_t k = 0; k < sweep.value->keys.size(); ++k)
    read(sweep.item(k), sweep.value->keys[k], counts);
  // Variants are applied first, so that the other axes hold within each of them.
  std::stable_partition(axes_.begin(), axes_.end(),
                        [](const Axis& axis) { return axis.is_variants(); });
}

void Grid::read(const Field& field, const std::string& key, const Names& counts) {
  const Value& value = *field.value;
  const bool is_range = value.find("from") != nullptr || value.find("to") != nullptr ||
                        value.find("count") != nullptr;
  if (value.is(Value::Kind::table) && !is_range) {
    for (std::size_t k = 0; k < value.keys.size(); ++k)
      read(field.item(k), key + "." + value.keys[k], counts);
    return;
  }
  if (!is_range && !value.is(Value::Kind::list))
    field.fail("must be a list, or a range { from = ..., to = ..., count = ... }");
  Axis axis{key == "variants" ? "variant" : key, is_range ? read_range(field) : value.items};
  if (is_range && std::ranges::count(counts, key) > 0) round_range(axis.values, *field.value);
  if (axis.values.empty()) field.fail("has no values; give some, or remove it");
  if (key == "variants") {
    for (const Field& variant : field.items())
      Section(variant, variant.value->keys).need("label", "a name for the variant").text();
  } else {
    require_sweepable(field, key);
  }
  // If a key is given twice, the later axis wins, as when --set replaces an axis.
  const auto earlier = std::ranges::find(axes_, axis.key, &Axis::key);
  if (earlier != axes_.end()) points_ /= std::ssize(earlier->values);
  points_ *= std::ssize(axis.values);
  if (points_ > kMaxRuns)
    field.fail(fmt::format("takes the grid beyond the limit of {} runs", kMaxRuns));
  (earlier != axes_.end() ? *earlier : axes_.emplace_back()) = std::move(axis);
}

std::int64_t Grid::stride(std::size_t axis) const {
  std::int64_t stride = 1;
  for (std::size_t later = axis + 1; later < axes_.size(); ++later)
    stride *= std::ssize(axes_[later].values);
  return stride;
}

bool Grid::sets(const std::string& key) const {
  return std::ranges::any_of(axes_, [&](const Axis& axis) { return axis.sets(key); });
}

Names Grid::conflicts(const Names& overrides) const {
  Names lines;
  const auto name_of = [](const Axis& axis) {
    return axis.is_variants() ? "a variant" : "the axis " + axis.key;
  };
  for (auto later = axes_.begin(); later != axes_.end(); ++later) {
    for (const std::string& assignment : overrides) {
      const std::string key = assignment.substr(0, assignment.find('='));
      if (later->sets(key))
        lines.push_back(
            fmt::format("the override of {} does not hold where {} sets it; override "
                        "sweep.{} instead",
                        key, name_of(*later), later->is_variants() ? "variants" : later->key));
    }
    // An axis from the command line is meant to override the file's variants.
    for (auto earlier = axes_.begin(); earlier != later; ++earlier) {
      if (earlier->is_variants() && later->values.front().where == "--set") continue;
      for (const std::string& leaf : earlier->leaves()) {
        if (later->sets(leaf))
          lines.push_back(fmt::format("{} sets {}, but {} replaces that value; set it in one place",
                                      name_of(*earlier), leaf, name_of(*later)));
      }
    }
  }
  return lines;
}

Value Grid::value_at(std::int64_t point, std::size_t axis, const Value& study) const {
  const Axis& own = axes_[axis];
  if (std::none_of(axes_.begin() + static_cast<std::ptrdiff_t>(axis) + 1, axes_.end(),
                   [&](const Axis& later) { return keys_overlap(later.key, own.key); }))
    return own.shown(index(point, axis));
  try {
    const Value document = document_at(point, study);
    if (const Value* value = document.find_dotted(own.key)) return *value;
  } catch (const InputError&) {
    // The point is invalid, so it has no value. The status of its runs reports the error.
  }
  return Value::of("");
}

std::string Grid::place_of(std::int64_t point) const {
  std::string text;
  for (std::size_t k = 0; k < axes_.size(); ++k)
    text += fmt::format("{}{} = {}", k > 0 ? ", " : " (at the point ", axes_[k].key,
                        excerpt(axes_[k].label(index(point, k))));
  return text.empty() ? text : text + ")";
}

Value Grid::document_at(std::int64_t point, const Value& study) const {
  Value document;
  for (std::size_t k = 0; k < study.keys.size(); ++k) {
    if (study.keys[k] != "sweep" && study.keys[k] != "tune")
      document.put(study.keys[k], study.items[k]);
  }
  for (std::size_t k = 0; k < axes_.size(); ++k) {
    Value value = axes_[k].values[index(point, k)];
    if (axes_[k].is_variants()) {
      value.erase("label");
      merge(value, document);
    } else {
      document.assign(axes_[k].key, std::move(value));
    }
  }
  return document;
}

void Grid::complete(Value& document) const {
  for (const Axis& axis : axes_) {
    if (axis.is_variants()) continue;
    const std::size_t dot = axis.key.find('.');
    const Value* table = document.find(axis.key.substr(0, dot));
    const std::string key = axis.key.substr(dot + 1, axis.key.find('.', dot + 1) - dot - 1);
    if (table == nullptr || table->find(key) == nullptr)
      document.assign(axis.key, axis.values.front());
  }
}

}  // namespace deepcgs::detail
