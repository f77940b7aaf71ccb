#include "src/study/tune/plan.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>

namespace deepcgs::detail {
namespace {

constexpr int kMostTries = 10000;
/// A surrogate model of more keys would need more tries than a study can afford.
constexpr std::size_t kMostKeys = 40;
/// A tried value is rounded to this many significant digits, or more if its range is narrow.
constexpr int kDigits = 5;

Measure measure_of(std::string formula, const Field& field) {
  return {std::move(formula), field.value->where + ": " + field.key};
}

void read_ranges(const Field& field, const std::string& key, std::vector<KeyRange>& ranges) {
  const Value& value = *field.value;
  if (!value.is(Value::Kind::table) || (value.keys.empty() && !key.empty()))
    field.fail("must be a range, such as { from = 1e-4, to = 100, scale = \"log\" }");
  if (std::ranges::all_of(value.items,
                          [](const Value& item) { return item.is(Value::Kind::table); }) ||
      (value.find("from") == nullptr && value.find("to") == nullptr)) {
    for (std::size_t k = 0; k < value.keys.size(); ++k)
      read_ranges(field.item(k), (key.empty() ? "" : key + ".") + value.keys[k], ranges);
    return;
  }
  const Names fixed = {"monte_carlo.runs", "monte_carlo.seed", "scenario.keep_trajectories"};
  if (std::ranges::count(fixed, key) > 0 || key.find('.') == std::string::npos ||
      key.starts_with("sweep.") || key.starts_with("tune."))
    field.fail("cannot be tuned; name a number of another table, such as controller.lambda_g");
  const Section section(field, {"from", "to", "scale"});
  KeyRange range{key, value.where};
  range.logarithmic = section.get("scale", "linear").choice({"linear", "log"}) == 1;
  for (const auto& [name, end] : {std::pair{"from", &range.from}, {"to", &range.to}}) {
    const Field given = section.need(name, "that end of the range");
    *end = range.logarithmic ? given.positive() : given.finite();
  }
  if (!(range.from < range.to && std::isfinite(range.to - range.from)))
    field.fail("must have `from` below `to`");
  // If a key is given twice, the later range wins, as in a sweep.
  std::erase_if(ranges, [&](const KeyRange& other) { return other.key == key; });
  ranges.push_back(range);
}

void read_limit(const Field& field, const std::string& formula, std::vector<Limit>& limits) {
  if (!field.value->is(Value::Kind::table)) {
    limits.push_back({measure_of(formula, field), Limit::kMax, field.finite()});
    return;
  }
  const Names statistics = {"max", "mean", "min"};
  const Section section(field, statistics);
  for (int k = 0; k < std::ssize(statistics); ++k) {
    if (const std::optional<Field> bound = section.find(statistics[k]))
      limits.push_back(
          {measure_of(formula, field), static_cast<Limit::Statistic>(k), bound->finite()});
  }
}

Value value_for(const KeyRange& range, double number) {
  Value value = range.whole ? Value::of(static_cast<std::int64_t>(number)) : Value::of(number);
  value.where = range.where;
  return value;
}

}  // namespace

double KeyRange::value_at(double fraction) const {
  const double exact = logarithmic ? std::exp(std::lerp(std::log(from), std::log(to), fraction))
                                   : std::lerp(from, to, fraction);
  if (whole) return std::clamp(std::round(exact), from, to);
  const double narrowness = std::max(std::abs(from), std::abs(to)) / (to - from);
  const int digits = std::min(kDigits + static_cast<int>(std::log10(narrowness)), 17);
  return std::clamp(std::strtod(fmt::format("{:.{}g}", exact, digits).c_str(), nullptr), from, to);
}

double KeyRange::fraction_of(double value) const {
  value = std::clamp(value, from, to);
  return logarithmic ? (std::log(value) - std::log(from)) / (std::log(to) - std::log(from))
                     : (value - from) / (to - from);
}

std::string Limit::name() const {
  return fmt::format("{} of {}", std::array{"max", "mean", "min"}.at(statistic), measure.formula);
}

TunePlan::TunePlan(Value& document) {
  const Section section(top_level(document).need("tune", "a table with the ranges to search"),
                        {"budget", "batch", "seed", "objective", "ranges", "limits"});
  budget = section.get("budget", 40).count(1, kMostTries);
  batch = section.get("batch", 4).count(1, kMostTries);
  seed = section.get("seed", 1).integer(0, std::numeric_limits<std::int64_t>::max());
  const Field formula = section.get("objective", "rmse");
  objective = measure_of(formula.text(), formula);
  const Field given = section.need("ranges", "a range for each key to tune");
  read_ranges(given, "", ranges);
  if (ranges.empty() || ranges.size() > kMostKeys)
    given.fail(fmt::format("must have from 1 to {} ranges", kMostKeys));
  const Field table = section.table("limits");
  const Section all(table, table.value->keys);
  const Field rate = all.has("failure_rate") ? all.need("failure_rate", "") : Field{};
  if (rate.value != nullptr && (failure_rate = rate.non_negative()) > 1)
    rate.fail("must be a fraction from 0 to 1");
  for (std::size_t k = 0; k < table.value->keys.size(); ++k) {
    if (table.value->keys[k] != "failure_rate")
      read_limit(table.item(k), table.value->keys[k], limits);
  }
}

void TunePlan::fit_to(const StudyFile& study, const StudyOptions& options) {
  for (std::size_t k = 0; k < ranges.size(); ++k) {
    KeyRange& range = ranges[k];
    for (const Axis& axis : study.grid().axes()) {
      if (axis.sets(range.key))
        throw InputError(fmt::format("{}: {} is both tuned and {}; remove one of the two",
                                     range.where, range.key,
                                     axis.is_variants() ? "set by a variant" : "swept"));
    }
    const auto study_at = [&](double value) {
      Setting setting(ranges.size(), NAN);
      setting[k] = value;
      return study_with(study.document(), setting);
    };
    const auto fault_at = [&](double value) -> std::string {
      try {
        const StudyFile tried(study_at(value), {}, options);
        return "";
      } catch (const InputError& error) {
        return error.what();
      }
    };
    Value read = study_at(range.from);
    try {
      read_setup(read, {}, study.library());
    } catch (const InputError&) {
      // The error does not matter here, since the key's reader marks the type before it checks the
      // value.
    }
    const Value* marked = read.find_dotted(range.key);
    range.whole = marked != nullptr && marked->is_count && std::ceil(range.from) <= range.to - 1;
    if (range.whole) {
      range.from = std::ceil(range.from);
      range.to = std::floor(range.to);
    }
    // A part of a range may clash with other keys, and those tries then count as failures.
    const auto works = [&](double fraction) { return fault_at(range.value_at(fraction)).empty(); };
    if (!works(0) && !works(0.5) && !works(1)) throw InputError(fault_at(range.value_at(0.5)));
  }
}

Setting TunePlan::own_setting(const Value& document) const {
  Setting setting;
  for (const KeyRange& range : ranges) {
    const Value* own = document.find_dotted(range.key);
    setting.push_back(own != nullptr && own->is_number() ? own->number() : NAN);
  }
  return setting;
}

Value TunePlan::study_with(Value document, const Setting& setting) const {
  document.erase("tune");
  document.erase("checksums");
  for (std::size_t k = 0; k < ranges.size(); ++k) {
    if (!std::isnan(setting[k])) document.assign(ranges[k].key, value_for(ranges[k], setting[k]));
  }
  return document;
}

Value TunePlan::study_of_all(const Value& document, const std::vector<Setting>& settings,
                             const Names& labels) const {
  Value study = study_with(document, Setting(ranges.size(), NAN));
  const Value* given = study.find_dotted("sweep.variants");
  const std::vector<Value> own = given != nullptr ? given->items : std::vector<Value>(1);
  Value variants = Value::list();
  for (std::size_t index = 0; index < settings.size(); ++index) {
    for (Value variant : own) {
      const Value* label = variant.find("label");
      variant.put("label", Value::of(labels[index] + (label != nullptr ? ", " + label->text : "")));
      for (std::size_t k = 0; k < ranges.size(); ++k) {
        if (!std::isnan(settings[index][k]))
          variant.put(ranges[k].key, value_for(ranges[k], settings[index][k]));
      }
      variants.items.push_back(std::move(variant));
    }
  }
  study.assign("sweep.variants", std::move(variants));
  return study;
}

}  // namespace deepcgs::detail
