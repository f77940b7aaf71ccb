#include <fmt/format.h>

#include <utility>

#include "src/study/config/read_options.hpp"
#include "src/study/config/rounding.hpp"
#include "src/study/config/setup.hpp"

namespace deepcgs::detail {
namespace {

Region read_region(const Field& field, std::size_t signals) {
  std::vector<Field> ranges = field.items();
  if (!ranges.empty() && !ranges.front().value->is(Value::Kind::list)) ranges = {field};
  std::vector<double> lower;
  std::vector<double> upper;
  for (const Field& range : ranges) {
    const std::vector<double> edges = range.numbers();
    if (edges.size() != 2 || edges[0] >= edges[1])
      range.fail("must be [low, high], with low below high");
    lower.push_back(edges[0]);
    upper.push_back(edges[1]);
  }
  if (lower.size() != signals)
    field.fail(
        fmt::format("needs one [low, high] for each of the {} in schedule.signals", signals));
  return {as_values(lower), as_values(upper)};
}

/// Builds a grid of equal regions along each signal. The last signal varies fastest.
std::vector<Region> equal_regions(const Field& field, std::size_t signals) {
  constexpr std::size_t kMostRegions = 10000;
  if (field.items().size() != signals)
    field.fail(fmt::format("needs one {{ from, to, count }} for each of the {} in schedule.signals",
                           signals));
  std::vector<std::array<std::vector<double>, 2>> boxes(1);
  for (const Field& own : field.items()) {
    const Section range(own, {"from", "to", "count"});
    const double from = range.need("from", "the lower end of the first region").finite();
    const double to = range.need("to", "the upper end of the last region").finite();
    const int count = range.need("count", "the number of regions")
                          .count(1, static_cast<int>(kMostRegions / boxes.size()));
    if (!(from < to)) own.fail("must have `from` below `to`");
    const auto edge = [&](int k) {
      return as_decimal(std::lerp(from, to, 1.0 * k / count), std::abs(from) + std::abs(to));
    };
    for (const auto& box : std::exchange(boxes, {})) {
      for (int k = 0; k < count; ++k) {
        boxes.emplace_back(box)[0].push_back(edge(k));
        boxes.back()[1].push_back(edge(k + 1));
      }
    }
  }
  std::vector<Region> regions(boxes.size());
  std::ranges::transform(boxes, regions.begin(), [](const auto& box) {
    return Region{as_values(box[0]), as_values(box[1])};
  });
  return regions;
}

void read_trend(const Section& section, const Plant& plant, Schedule& schedule) {
  const Field output = section.get("trend_output", "");
  if (output.text().empty()) return;
  schedule.trend_output = output.choice(plant.output_names);
  if (schedule.regions.empty()) schedule.regions.emplace_back();
  const Field field = section.need(
      "trend_threshold", "the slope per second beyond which the output is rising or falling");
  const std::vector<Field> thresholds = field.items();
  const auto regions = static_cast<int>(schedule.regions.size());
  if (thresholds.size() != 1 && std::ssize(thresholds) != regions)
    field.fail(fmt::format("must be one number, or one for each of the {} regions", regions));
  for (int r = 0; r < regions; ++r) {
    schedule.regions[r].trend_threshold =
        for_region(thresholds[r % thresholds.size()], r, regions).non_negative();
  }
}

}  // namespace

void read_schedule(const Field& table, Setup& setup) {
  Schedule& schedule = setup.schedule;
  const Options rules = switching_options(schedule);
  Names keys = keys_of(rules);
  keys.insert(keys.end(), {"signals", "regions", "trend_output", "trend_threshold"});
  const Section section(table, keys);
  Names known = setup.plant.output_names;
  const auto outputs = static_cast<int>(known.size());
  known.insert(known.end(), setup.scenario.signal_names.begin(), setup.scenario.signal_names.end());
  const auto first_input = static_cast<int>(known.size());
  known.insert(known.end(), setup.plant.input_names.begin(), setup.plant.input_names.end());
  Names names;
  for (const Field& field : section.list("signals").items()) {
    const int index = field.choice(known);
    schedule.signals.push_back(index < outputs       ? Signal{index}
                               : index < first_input ? Signal{index - outputs, true}
                                                     : Signal{index - first_input, false, true});
    names.push_back(known[index]);
  }
  const Field regions = section.list("regions");
  if (!regions.items().empty() && regions.items().front().value->is(Value::Kind::table)) {
    schedule.regions = equal_regions(regions, names.size());
  } else {
    for (const Field& field : regions.items())
      schedule.regions.push_back(read_region(field, names.size()));
  }
  try {
    const RegionMap checked(schedule);
  } catch (const InputError& error) {
    regions.fail(std::string("cannot be used: ") + error.what());
  }
  schedule.sample_time = setup.sample_time;
  OptionReader{section, setup.plant.input_names, setup.plant.output_names, names}.read(rules);
  try {
    validate(rules);
  } catch (const OptionError& error) {
    blame_key(section, error);
  }
  read_trend(section, setup.plant, schedule);
}

}  // namespace deepcgs::detail
