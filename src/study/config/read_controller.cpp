#include "src/control/setup/tuning.hpp"
#include "src/study/config/read_options.hpp"
#include "src/study/config/setup.hpp"

namespace deepcgs::detail {

void read_controller(const Field& table, Setup& setup) {
  ControllerOptions& options = setup.options;
  std::vector<Region>& regions = setup.schedule.regions;
  const Options all = controller_options(options);
  Names keys = keys_of(all);
  keys.emplace_back("file");
  const Section section(table, keys);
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
      require_supported(options, d, LoopTuning{setup.tuning.data(), d}.region(region));
    expand(options.filter_time, d.outputs, "filter_time");
    ControllerOptions checked = options;
    Schedule schedule = setup.schedule;
    apply_method(d.inputs, d.outputs, checked, schedule);
  } catch (const OptionError& error) {
    blame_key(section, error);
  }
}

}  // namespace deepcgs::detail
