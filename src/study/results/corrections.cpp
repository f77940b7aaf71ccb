#include "src/study/results/corrections.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "src/sim/builtin_plants.hpp"

namespace deepcgs::detail {
namespace {

/// Only this many points are inspected, since the features seldom change within a sweep, and
/// reading a point takes time.
constexpr std::size_t kInspectedPoints = 64;
constexpr const char* kReversedLog = "a log whose newest row is first";

bool draws(const Setup& setup, Stream stream) {
  return std::ranges::count(setup.monte_carlo.draws, stream, &Draw::stream) > 0;
}

bool reads_reversed_log(const Setup& setup) {
  Names warnings;
  if (!setup.data.files.empty()) setup.records({}, warnings);
  return std::ranges::any_of(warnings, [](const std::string& warning) {
    return warning.find("from the newest to the oldest") != std::string::npos;
  });
}

void add_features(const Grid& grid, const Setup& setup, std::set<std::string>& features) {
  const auto add = [&](bool used, const char* feature) {
    if (used) features.insert(feature);
  };
  const Schedule& schedule = setup.schedule;
  const bool recorded = setup.data.files.empty();
  const BuiltinStepper::Kind kind = builtin_stepper_of(setup.plant).kind;
  const bool built_in = kind != BuiltinStepper::kNone;
  add(schedule.regions.size() > 2 && schedule.blend_time > 0, "blends among three or more regions");
  add(schedule.signals.size() > 1, "regions in several signals");
  add(recorded && setup.scenario.signals.size() > 1, "operating points of several signals");
  for (const char* key : {"initial_state", "initial_input", "operating_point"})
    add(recorded && grid.sets(std::string("scenario.") + key), "a swept start");
  add(setup.scenario.forecast &&
          (draws(setup, Stream::disturbance_scale) || draws(setup, Stream::disturbance_offset)),
      "a forecast of a drawn disturbance");
  for (int draw = 0; built_in && draws(setup, Stream::parameter) && draw < setup.monte_carlo.runs;
       ++draw) {
    add(parameter_fault(setup.plant, setup.start(draw).parameters).has_value(),
        "drawn parameters that are impossible");
  }
  for (const Waveform* waveform : setup.waveforms()) {
    add(waveform->has_delicate_edges(setup.scenario.steps + setup.options.horizon,
                                     setup.sample_time),
        "edges or comparisons in a waveform");
  }
  add(setup.options.solver.accuracy == Accuracy::fast, "fast loops");
  add(!grid.conflicts({}).empty(), "a key that the sweep sets twice");
  add(setup.options.solver.eps_abs == 0, "eps_abs = 0");
  add(!setup.plant_file.empty(), "an FMU");
  add(kind == BuiltinStepper::kPhReactor || kind == BuiltinStepper::kMariner,
      "a plant that may need several Runge-Kutta steps a sample");
  add((!built_in || kind == BuiltinStepper::kEquations) && setup.plant.sample_time > 0,
      "what may be a system of python-control");
}

}  // namespace

Names corrected_features(const Grid& grid, const Setup& setup) {
  std::set<std::string> features;
  add_features(grid, setup, features);
  if (reads_reversed_log(setup)) features.insert(kReversedLog);
  return {features.begin(), features.end()};
}

Names doubts_of_stored_runs(const StudyFile& study, const std::optional<Provenance>& stored) {
  if (stored && stored->corrections >= kCorrections) return {};
  std::set<std::string> features;
  const std::vector<std::int64_t>& points = study.checked_points();
  const std::size_t count = std::min(points.size(), kInspectedPoints);
  for (std::size_t k = 0; k < count; ++k)
    add_features(study.grid(), study.setup(points[k * points.size() / count]), features);
  if (reads_reversed_log(study.first())) features.insert(kReversedLog);
  if (features.empty()) return {};
  return {fmt::format(
      "an earlier release seems to have computed runs in this folder, and results have since been "
      "corrected for what the study uses: {}. Those runs may be wrong, and unlike any that are "
      "added now; see the changelog, and run the study into a new folder",
      fmt::join(features, "; "))};
}

}  // namespace deepcgs::detail
