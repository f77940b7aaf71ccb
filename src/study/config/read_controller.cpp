#include <utility>

#include "src/control/setup/column_weights.hpp"
#include "src/control/setup/tuning.hpp"
#include "src/study/config/read_options.hpp"
#include "src/study/config/setup.hpp"

namespace deepcgs::detail {

namespace {

void require_usable_constraints(const Setup& setup) {
  const Dimensions d = setup.dimensions();
  if (setup.law && d.constraints > 0)
    throw OptionError(
        "constraints",
        "cannot be kept by a law, which gets only the bounds and rate limits of the inputs");
  const RequiredRows required(d, setup.tuning);
  for (int c = 0; c < d.outputs; ++c) {
    if (required.referenced[c] != 0 && required.tracked[c] == 0 && !setup.scenario.references[c]) {
      throw OptionError("constraints", "bound the error of " + setup.plant.output_names[c] +
                                           ", but scenario.reference gives it no reference");
    }
  }
}

}  // namespace

void read_law(const Section& section, const StudyLibrary& library, Options& options, Setup& setup) {
  if (const std::optional<Field> table = section.find("law")) {
    const Section numbers(*table, table->value->keys);
    for (const std::string& name : table->value->keys)
      setup.law_parameters[name] = numbers.need(name, "").number();
  }
  const std::optional<Field> method = section.find("method");
  if (!method) return;
  Names names(kMethodNames.begin(), kMethodNames.end());
  for (const auto& [name, law] : library.laws()) names.push_back(name);
  if (!setup.law_parameters.empty() && library.laws().empty() &&
      std::ranges::count(names, method->text()) == 0)
    method->fail("is not built in; give a law of that name in the option `laws`, in Python or C++");
  if (std::cmp_less(method->choice(names), kMethodNames.size())) return;
  setup.method = method->text();
  setup.law = library.laws().at(setup.method);
  std::erase_if(options,
                [](const Option& option) { return option.name == std::string_view("method"); });
}

void read_controller(const Field& table, const StudyLibrary& library, Setup& setup) {
  ControllerOptions& options = setup.options;
  std::vector<Region>& regions = setup.schedule.regions;
  Options all = controller_options(options);
  Names keys = keys_of(all);
  keys.insert(keys.end(), {"file", "law"});
  const Section section(table, keys);
  read_law(section, library, all, setup);
  OptionReader reader{section, setup.plant.input_names, setup.plant.output_names};
  reader.regions = std::max(static_cast<int>(regions.size()), 1);
  reader.read(all);
  for (; reader.region < std::ssize(regions); ++reader.region)
    reader.read(tuning_options(*(regions[reader.region].tuning = Tuning{})));
  setup.method = section.need("method", "").text();
  validate_controller(section, setup);
}

void validate_controller(const Section& section, Setup& setup) {
  const ControllerOptions& options = setup.options;
  try {
    if (setup.schedule.trend_output && options.t_ini < 2)
      throw OptionError("t_ini", "must be at least 2 to show a trend");
    validate(options);
    const Dimensions d = setup.dimensions();
    setup.tuning = flatten(region_tunings(options, setup.schedule), setup.schedule, d);
    for (int region = 0; region < d.regions; ++region)
      require_supported(options, d,
                        {LoopTuning{setup.tuning.data(), d}.region(region),
                         static_cast<std::size_t>(TuningLayout(d).size)});
    require_usable_constraints(setup);
    if (options.select_columns > 0)
      require_enough_columns(d, options.select_columns, "select_columns", "is");
    expand(options.filter_time, d.outputs, "filter_time");
    ControllerOptions checked = options;
    Schedule schedule = setup.schedule;
    apply_method(d.inputs, d.outputs, checked, schedule);
  } catch (const OptionError& error) {
    blame_key(section, error);
  }
}

}  // namespace deepcgs::detail
