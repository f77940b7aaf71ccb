#include <fmt/format.h>
#include <fmt/ranges.h>

#include <limits>

#include "src/study/config/setup.hpp"

namespace deepcgs::detail {
namespace {

void read_logs(const Section& section, const std::filesystem::path& folder, Setup& setup) {
  DataPlan& plan = setup.data;
  const auto columns = [&](const char* key, const Names& usual) {
    const std::optional<Field> field = section.find(key);
    if (!field) return usual;
    Names names;
    for (const Field& name : field->items()) names.push_back(column_name(name));
    return names;
  };
  for (const Field& file : section.list("files").items())
    plan.files.push_back(resolve_path(file, folder));
  plan.columns.inputs = columns("inputs", setup.plant.input_names);
  plan.columns.outputs = columns("outputs", setup.plant.output_names);
  const Names& signals = setup.scenario.signal_names;
  plan.columns.signals = columns(
      "signal_columns", {signals.begin(), signals.begin() + setup.dimensions().external_signals});
  plan.columns.time = time_name(section.get("time", ""));
  read_file_options(section, plan.columns);
  plan.columns.output_shift = section.get("output_shift", 0).count(0, 1);
  plan.columns.tag_columns = columns("tag_columns", {});
  for (const auto& [key, cells] : {std::pair{"missing", &plan.columns.missing},
                                   {"good_quality", &plan.columns.good_quality}}) {
    const std::optional<Field> field = section.find(key);
    for (const Field& cell : field ? field->items() : std::vector<Field>())
      cells->push_back(cell.value->is(Value::Kind::text) ? cell.text()
                                                         : to_inline_toml(*cell.value));
  }
  if (const std::optional<Field> seconds = section.find("resample"))
    plan.columns.resample = seconds->positive();
  if (const std::optional<Field> seconds = section.find("max_gap"))
    plan.columns.max_gap = seconds->positive();
}

struct OperatingPoint {
  std::optional<double> equilibrium;
  std::vector<double> signals;  ///< The value of every external signal.
};

/// Reads a number, or a list with a value for each of the schedule's signals. An external signal
/// that the point does not set keeps its value at the start of the scenario.
OperatingPoint read_point(const Field& field, const Section& section, Setup& setup) {
  const ScenarioPlan& scenario = setup.scenario;
  const std::vector<Signal>& scheduled = setup.schedule.signals;
  OperatingPoint point{{}, std::vector<double>(scenario.signals.size())};
  for (std::size_t k = 0; k < scenario.signals.size(); ++k)
    scenario.signals[k].sample(0, 1, setup.sample_time, &point.signals[k]);
  if (field.value->is(Value::Kind::list)) {
    if (field.items().size() != scheduled.size())
      field.fail(fmt::format("must be a number, or have one for each of the {} in schedule.signals",
                             scheduled.size()));
    for (std::size_t k = 0; k < scheduled.size(); ++k) {
      const double value = field.item(k).finite();
      if (scheduled[k].external)
        point.signals[scheduled[k].index] = value;
      else if (!point.equilibrium && setup.plant.trim)
        point.equilibrium = value;
    }
    return point;
  }
  point.equilibrium = field.finite();
  const bool any_scheduled = std::ranges::any_of(scheduled, &Signal::external);
  const Value* stated = section.field().value->find("signals");
  Names sharing;
  for (int k = 0; k < std::ssize(point.signals); ++k) {
    const auto is_own = [&](Signal signal) { return signal.external && signal.index == k; };
    if (any_scheduled && std::ranges::none_of(scheduled, is_own)) continue;
    point.signals[k] = *point.equilibrium;
    if (stated == nullptr || (stated->is(Value::Kind::table) && stated->keys.empty()))
      sharing.push_back(scenario.signal_names[k]);
  }
  if (sharing.size() > 1) {
    setup.warnings.push_back(fmt::format(
        "each of data.operating_points is one number, which {} then share; write each point as a "
        "list, with a value for each of schedule.signals, or set data.signals",
        fmt::join(sharing, " and ")));
  }
  return point;
}

/// The experiment at one operating point, before any bias towards a trend.
DataPlan::Labelled plan_experiment(const Section& section, const Setup& setup,
                                   const std::vector<OperatingPoint>& points, int index,
                                   int count) {
  const Plant& plant = setup.plant;
  const Dimensions d = setup.dimensions();
  DataPlan::Labelled planned;
  Experiment& experiment = planned.experiment;
  experiment.samples = section.get("samples", 1000).count(1, 10'000'000);
  experiment.hold = section.get("hold", 1).count(1);
  experiment.sample_time = setup.sample_time;
  experiment.state.resize(plant.state_names.size());
  std::vector<double> centre(d.inputs);
  if (points.empty()) {
    experiment.state = setup.scenario.state;
    centre = setup.scenario.input;
  } else if (const std::optional<double> point = points[index].equilibrium; point && plant.trim) {
    plant.trim(plant.parameters.data(), *point, experiment.state.data(), centre.data());
  }
  const auto channels = [&](const char* key, const Names& names, const std::vector<double>& usual) {
    return for_region(section.table(key), index, count).by_channel(names, usual);
  };
  const Names& signal_names = setup.scenario.signal_names;
  experiment.state = channels("initial_state", plant.state_names, experiment.state);
  centre = channels("input_center", plant.input_names, centre);
  planned.signals =
      channels("signals", signal_names,
               points.empty() ? std::vector<double>(signal_names.size()) : points[index].signals);
  experiment.signals.assign(planned.signals.begin(),
                            planned.signals.begin() + std::ssize(plant.signal_names));

  const double* limits = LoopTuning{setup.tuning.data(), d}.region(count == d.regions ? index : 0);
  const std::vector<double> amplitude =
      channels("amplitude", plant.input_names, std::vector<double>(d.inputs, kInfinity));
  for (int c = 0; c < d.inputs; ++c) {
    const double room = std::min(centre[c] - limits[TuningLayout(d).u_min + c],
                                 limits[TuningLayout(d).u_max + c] - centre[c]);
    const double reach = is_finite(amplitude[c]) ? amplitude[c] : room;
    if (!is_finite(reach) || reach < 0 || (reach == 0 && !is_finite(amplitude[c]))) {
      section.table("amplitude")
          .fail(fmt::format("needs a value of at least 0 for {}, since the input bounds give no "
                            "range about its centre of {:g}",
                            plant.input_names[c], centre[c]));
    }
    experiment.low.push_back(centre[c] - reach);
    experiment.high.push_back(centre[c] + reach);
  }
  return planned;
}

/// The list of points that the word "centres" stands for.
Value centres_of(const Field& word, const Schedule& schedule) {
  if (schedule.signals.empty())
    word.fail("needs regions; give schedule.signals and schedule.regions");
  Value centres = Value::list();
  for (const Region& region : schedule.regions) {
    const Eigen::VectorXd centre = (region.lower.matrix() + region.upper.matrix()).reshaped() / 2;
    if (!centre.allFinite())
      word.fail("needs regions whose edges are finite; list the points instead");
    centres.items.push_back(centre.size() == 1
                                ? Value::of(centre[0])
                                : Value::of(std::vector(centre.begin(), centre.end())));
    centres.items.back().where = word.value->where;
  }
  return centres;
}

void read_experiments(const Section& section, Setup& setup) {
  Field given = section.list("operating_points");
  Value centres;
  if (given.value->text == "centres" || given.value->text == "centers")
    given.value = &(centres = centres_of(given, setup.schedule));
  else if (given.value->is(Value::Kind::text) && !given.value->lets)
    given.choice({"centres"});
  std::vector<OperatingPoint> points;
  for (const Field& point : given.items()) points.push_back(read_point(point, section, setup));
  const int regions = setup.dimensions().regions;
  const int count = points.empty() ? regions : static_cast<int>(points.size());
  const bool sort = section.get("sort", false).flag();
  if (!sort && regions > 1 && count != regions) {
    section.list("operating_points")
        .fail(
            fmt::format("has {} values for {} regions; give one for each, or set data.sort = true",
                        count, regions));
  }
  const double bias = section.get("trend_bias", 0.25).finite();
  if (std::abs(bias) >= 1)
    section.need("trend_bias", "")
        .fail("is a fraction of the input's range, and must be between -1 and 1");
  const Field input = section.get("trend_input", "");
  const int biased = input.text().empty() ? -1 : input.choice(setup.plant.input_names);
  for (int index = 0; index < count; ++index) {
    for (const Trend trend : {Trend::up, Trend::hold, Trend::down}) {
      if (biased < 0 && trend != Trend::hold) continue;
      DataPlan::Labelled planned = plan_experiment(section, setup, points, index, count);
      Experiment& experiment = planned.experiment;
      experiment.random = {setup.data.seed, static_cast<std::uint32_t>(index * kTrendSlices +
                                                                       static_cast<int>(trend))};
      if (trend != Trend::hold) {
        const double shift = (trend == Trend::up ? bias : -bias) *
                             (experiment.high[biased] - experiment.low[biased]);
        (shift > 0 ? experiment.low : experiment.high)[biased] += shift;
      }
      if (!sort) planned.region = index;
      if (!sort && biased >= 0) planned.trend = trend;
      setup.data.experiments.push_back(std::move(planned));
    }
  }
}

}  // namespace

void read_data(const Field& table, const std::filesystem::path& folder, Setup& setup) {
  const Section section(table, {"seed",
                                "noise",
                                "allow_weak_excitation",
                                "files",
                                "inputs",
                                "outputs",
                                "signal_columns",
                                "time",
                                "decimal",
                                "date_order",
                                "sheet",
                                "output_shift",
                                "samples",
                                "hold",
                                "operating_points",
                                "initial_state",
                                "input_center",
                                "signals",
                                "amplitude",
                                "sort",
                                "trend_input",
                                "trend_bias",
                                "missing",
                                "resample",
                                "max_gap",
                                "tag_columns",
                                "good_quality",
                                "save"});
  DataPlan& plan = setup.data;
  plan.seed = section.get("seed", 1).integer(0, std::numeric_limits<std::int64_t>::max());
  plan.noise = section.get("noise", 0.0).deviations(setup.plant.output_names);
  plan.allow_weak_excitation = section.get("allow_weak_excitation", false).flag();
  plan.save = section.get("save", false).flag();
  if (section.list("files").items().empty())
    read_experiments(section, setup);
  else
    read_logs(section, folder, setup);
}

}  // namespace deepcgs::detail
