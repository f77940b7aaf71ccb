#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "src/study/config/setup.hpp"

namespace deepcgs::detail {
namespace {

constexpr double kMaxSteps = 1e8;

void read_start(const Section& section, const Plant& plant, ScenarioPlan& plan) {
  plan.state = plant.initial_state;
  plan.state.resize(plant.state_names.size());
  plan.input.resize(plant.input_names.size());
  if (const std::optional<Field> point = section.find("operating_point")) {
    if (!plant.trim)
      point->fail("means nothing for this plant; give initial_state and initial_input");
    plant.trim(plant.parameters.data(), point->finite(), plan.state.data(), plan.input.data());
  }
  const auto override_with = [&](const char* key, const Names& names, std::vector<double>& values) {
    values = section.table(key).by_channel(names, values);
    if (!std::ranges::all_of(values, is_finite)) section.table(key).fail("must be finite");
  };
  override_with("initial_state", plant.state_names, plan.state);
  override_with("initial_input", plant.input_names, plan.input);
}

void read_signals(const Field& table, const std::filesystem::path& folder, const Plant& plant,
                  ScenarioPlan& plan) {
  plan.signal_names = plant.signal_names;
  for (const std::string& name : table.value->keys) {
    if (std::ranges::count(plan.signal_names, name) == 0) plan.signal_names.push_back(name);
  }
  const Section signals(table, plan.signal_names);
  for (const std::string& name : plan.signal_names) {
    plan.signals.emplace_back(
        signals.need(name, "its values over time, since the plant reads a signal of that name"),
        folder);
  }
}

}  // namespace

void read_scenario(const Field& table, const std::filesystem::path& folder, Setup& setup) {
  const Section section(
      table, {"duration", "operating_point", "initial_state", "initial_input", "reference",
              "disturbance", "signals", "keep_trajectories", "preview", "forecast"});
  const Plant& plant = setup.plant;
  ScenarioPlan& plan = setup.scenario;
  const Field duration = section.need("duration", "the length of a run in seconds");
  const double steps = std::round(duration.positive() / setup.sample_time);
  if (steps < 1 || steps > kMaxSteps) {
    duration.fail(fmt::format("gives {:g} steps of {:g} s; it must give from 1 to {:g}", steps,
                              setup.sample_time, kMaxSteps));
  }
  plan.steps = static_cast<int>(steps);
  plan.kept_trajectories = section.get("keep_trajectories", 64).count(0);
  plan.preview = section.get("preview", 0).count(0);
  plan.forecast = section.get("forecast", false).flag();
  read_start(section, plant, plan);

  const Section references(
      section.need("reference", fmt::format("a table by output, such as {{ {} = 1.0 }}",
                                            plant.output_names.front())),
      plant.output_names);
  if (references.field().value->keys.empty())
    references.field().fail("must name at least one output");
  for (const std::string& name : plant.output_names) {
    const std::optional<Field> field = references.find(name);
    plan.references.push_back(field ? std::optional(Waveform(*field, folder)) : std::nullopt);
  }
  const Section disturbances(section.table("disturbance"), plant.input_names);
  for (const std::string& name : plant.input_names) {
    const std::optional<Field> field = disturbances.find(name);
    plan.disturbances.push_back(field ? Waveform(*field, folder) : Waveform());
  }
  read_signals(section.table("signals"), folder, plant, plan);
}

}  // namespace deepcgs::detail
