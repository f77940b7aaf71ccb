// Reads a study of a saved controller. The controller's settings are not copied into the document,
// so that a sweep may range over several files.

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "src/control/labels.hpp"
#include "src/study/config/read_options.hpp"
#include "src/study/config/setup.hpp"

namespace deepcgs::detail {
namespace {

/// Returns only the options that the section sets.
Options overridden(Options options, const Section& section) {
  std::erase_if(options, [&](const Option& option) { return !section.has(option.name); });
  return options;
}

/// Returns the saved controller's labels, with any that the study sets in their place.
Labels labels_in_force(const Section& section, const SavedController& saved) {
  Labels labels = saved.labels;
  for (const auto& [key, names] : {std::pair{"input_names", &labels.input_names},
                                   {"output_names", &labels.output_names},
                                   {"signal_names", &labels.signal_names}}) {
    if (!section.has(key)) continue;
    names->clear();
    for (const Field& name : section.list(key).items()) names->push_back(name.text());
  }
  if (const std::optional<Field> seconds = section.find("sample_time"))
    labels.sample_time = seconds->positive();
  try {
    validate(labels, saved.records.front());
  } catch (const OptionError& error) {
    blame_key(section, error);
  }
  return labels;
}

void require_fit(const Field& file, const Record& record, const Labels& labels,
                 const Setup& setup) {
  const Plant& plant = setup.plant;
  if (record.u.cols() != std::ssize(plant.input_names) ||
      record.y.cols() != std::ssize(plant.output_names)) {
    file.fail(fmt::format(
        "has a controller with {} inputs and {} outputs, but the plant has {} and {}",
        record.u.cols(), record.y.cols(), plant.input_names.size(), plant.output_names.size()));
  }
  if (const std::optional<LabelMismatch> mismatch =
          label_mismatch(labels, plant, setup.sample_time))
    file.fail(fmt::format(
        "does not fit the plant: {}. To run it regardless, set controller.{} to the plant's",
        mismatch->problem, mismatch->label));
}

/// Makes the schedule and the records number the external signals as the scenario does.
std::shared_ptr<const SavedController> with_scenario_signals(
    std::shared_ptr<const SavedController> saved, const Field& file, const Names& own,
    const Names& known) {
  std::shared_ptr<SavedController> renumbered;
  for (std::size_t k = 0; k < saved->schedule.signals.size(); ++k) {
    const Signal signal = saved->schedule.signals[k];
    if (!signal.external) continue;
    require_index(signal.index, static_cast<int>(saved->records.front().signals.cols()),
                  "the saved schedule reads signal", "signals");
    const bool named = !own.empty() && own != numbered("s", own.size());
    const auto place =
        named ? std::ranges::find(known, own[signal.index]) - known.begin() : signal.index;
    if (place >= std::ssize(known)) {
      file.fail(
          fmt::format("has a controller that is scheduled on the signal {}, which "
                      "scenario.signals lacks; add it, or set controller.signal_names",
                      named ? own[signal.index] : fmt::format("number {}", signal.index + 1)));
    }
    if (!renumbered) {
      renumbered = std::make_shared<SavedController>(*saved);
      for (Record& record : renumbered->records)
        record.signals.setZero(record.u.rows(), std::ssize(known));
    }
    renumbered->schedule.signals[k].index = static_cast<int>(place);
    for (std::size_t r = 0; r < saved->records.size(); ++r) {
      if (saved->records[r].signals.cols() > signal.index)
        renumbered->records[r].signals.col(place) = saved->records[r].signals.col(signal.index);
    }
  }
  if (renumbered) return renumbered;
  return saved;
}

/// Applies the study's switching rules to the saved schedule. The schedule keeps its own sample
/// time, so its blends and dwells last as many samples as they do in simulate().
void override_switching(const Field& table, Setup& setup) {
  Schedule& schedule = setup.schedule;
  const Options rules = switching_options(schedule);
  for (const char* key : {"signals", "regions", "trend_output", "trend_threshold"}) {
    if (const std::optional<Field> field = Section(table, table.value->keys).find(key))
      field->fail("cannot be changed in a saved controller; remove it, or controller.file");
  }
  const Section section(table, keys_of(rules));
  Names signals;
  for (const Signal signal : schedule.signals) {
    const Names& names = signal.external ? setup.scenario.signal_names
                         : signal.input  ? setup.plant.input_names
                                         : setup.plant.output_names;
    require_index(signal.index, static_cast<int>(names.size()), "the saved schedule reads",
                  "channels");
    signals.push_back(names[signal.index]);
  }
  OptionReader{section, setup.plant.input_names, setup.plant.output_names, signals}.read(
      overridden(rules, section));
  try {
    validate(rules);
  } catch (const OptionError& error) {
    blame_key(section, error);
  }
  if (section.has("blend_time")) schedule.blend_time *= schedule.sample_time / setup.sample_time;
  if (section.has("reverse_dwell"))
    schedule.reverse_dwell *= schedule.sample_time / setup.sample_time;
}

void override_options(const Section& section, const StudyLibrary& library, Setup& setup) {
  ControllerOptions& options = setup.options;
  std::vector<Region>& regions = setup.schedule.regions;
  // Regulariser::causal implies a method, so a method that the study sets replaces it.
  if (section.has("method") && options.regulariser == Regulariser::causal)
    options.regulariser = Regulariser::plain;
  OptionReader reader{section, setup.plant.input_names, setup.plant.output_names};
  reader.regions = std::max(static_cast<int>(regions.size()), 1);
  Options own = overridden(controller_options(options), section);
  read_law(section, library, own, setup);
  reader.read(own);
  for (; reader.region < std::ssize(regions); ++reader.region) {
    if (std::optional<Tuning>& tuning = regions[reader.region].tuning)
      reader.read(overridden(tuning_options(*tuning), section));
  }
  if (!setup.law) setup.method = kMethodNames.at(static_cast<int>(method_of(options)));
}

}  // namespace

void read_saved_controller(const Section& top, const std::filesystem::path& folder,
                           const StudyLibrary& library, Setup& setup) {
  if (const Field data = top.table("data");
      !data.value->is(Value::Kind::table) || !data.value->keys.empty())
    data.fail("must be left out, since a saved or given controller brings its own data");
  top.table("schedule");
  Names keys = keys_of(controller_options(setup.options));
  keys.insert(keys.end(),
              {"file", "law", "input_names", "output_names", "signal_names", "sample_time"});
  const Section section(top.table("controller"), keys);
  const Field file = section.need("file", "");
  DataPlan& plan = setup.data;
  plan.saved_file = resolve_path(file, folder);
  try {
    plan.saved = library.controller(plan.saved_file);
  } catch (const InputError& error) {
    file.fail(fmt::format("cannot be used: {}: {}", plan.saved_file.string(), error.what()));
  }
  const Labels labels = labels_in_force(section, *plan.saved);
  require_fit(file, plan.saved->records.front(), labels, setup);
  plan.saved =
      with_scenario_signals(plan.saved, file, labels.signal_names, setup.scenario.signal_names);
  plan.noise.resize(setup.plant.output_names.size());
  // A Controller only warns of weak excitation, and this one has already been built from its data.
  plan.allow_weak_excitation = true;
  setup.options = plan.saved->options;
  setup.schedule = plan.saved->schedule;
  override_switching(top.table("schedule"), setup);
  override_options(section, library, setup);
  validate_controller(section, setup);
}

}  // namespace deepcgs::detail
