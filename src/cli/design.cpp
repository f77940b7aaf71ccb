#include <fmt/format.h>

#include "src/base/output_file.hpp"
#include "src/cli/commands.hpp"
#include "src/data/formats/format.hpp"
#include "src/study/config/read_options.hpp"
#include "src/study/designed/designed.hpp"

namespace deepcgs::cli {
namespace {

Values bound_of(const std::vector<double>& given, const char* flag, std::size_t inputs) {
  if (given.size() != 1 && given.size() != inputs)
    throw InputError(fmt::format("{} has {} values; give one, or one for each of the {} inputs",
                                 flag, given.size(), inputs));
  return Eigen::VectorXd::Map(given.data(), std::ssize(given));
}

/// Returns the index among the outputs of each column that --tracked names.
std::vector<int> tracked_of(const DesignArguments& arguments, const detail::Table& table) {
  std::vector<std::string> ignored;
  std::vector<std::size_t> outputs;
  for (const std::string& name : arguments.columns.outputs) {
    for (const std::size_t column : table.find(name, ignored)) outputs.push_back(column);
  }
  std::vector<int> tracked;
  for (const std::string& name : arguments.tracked) {
    for (const std::size_t column : table.find(name, ignored)) {
      const auto found = std::ranges::find(outputs, column);
      if (found == outputs.end())
        throw InputError(fmt::format("--tracked names {}, which is not among --outputs", name));
      tracked.push_back(static_cast<int>(found - outputs.begin()));
    }
  }
  return tracked;
}

/// Reads the --set options as a study's [controller] table, and marks them for design() to keep.
void fix_options(const std::vector<std::string>& assignments, const detail::ChannelNames& names,
                 DesignOptions& options) {
  detail::Value document;
  for (const std::string& assignment : assignments) {
    detail::apply_override(
        document, (assignment.starts_with("controller.") ? "" : "controller.") + assignment);
  }
  if (document.items.empty()) return;
  detail::Options given = detail::controller_options(options.controller);
  const detail::Section section({&document.items.front(), "controller"}, detail::keys_of(given));
  std::erase_if(given, [&](const detail::Option& option) { return !section.has(option.name); });
  detail::OptionReader{section, names.inputs, names.outputs}.read(given);
  options.keep = detail::keys_of(given);
}

detail::Names signal_names(const DesignArguments& arguments, const detail::Table& table) {
  detail::Names names;
  std::vector<std::string> ignored;
  for (const std::string& name : arguments.columns.signals) {
    for (const std::size_t column : table.find(name, ignored))
      names.push_back(table.name_of(column));
  }
  return names;
}

/// Leaves the folder empty if a file cannot be written, so that the same command can be run again.
void write_design(const Controller& controller, const detail::DesignedLog& designed,
                  const std::filesystem::path& folder) {
  const detail::Value study = detail::study_of(designed);
  std::error_code error;
  if (!std::filesystem::create_directories(folder, error) && error)
    throw InputError(fmt::format("--out {}: {}", folder.string(), error.message()));
  try {
    controller.save(folder / "controller.deepc");
    detail::write_atomically(folder / detail::kDesignedData, detail::data_file_of(designed));
    detail::write_atomically(folder / "study.toml", detail::to_toml(study));
    detail::write_atomically(folder / "report.html", detail::report_of(designed, study));
  } catch (...) {
    for (const char* name :
         {"controller.deepc", detail::kDesignedData, "study.toml", "report.html"})
      std::filesystem::remove(folder / name, error);
    throw;
  }
}

}  // namespace

void require_empty_folder(const std::filesystem::path& folder) {
  std::error_code error;
  if (folder.empty() ||
      (std::filesystem::exists(folder, error) && !(std::filesystem::is_directory(folder, error) &&
                                                   std::filesystem::is_empty(folder, error)))) {
    throw InputError(fmt::format("--out {}: give a new or empty folder", folder.string()));
  }
}

int design(const DesignArguments& arguments) {
  const std::filesystem::path folder = arguments.out;
  require_empty_folder(folder);
  const detail::Table table = detail::read_table(arguments.file, arguments.columns);
  Log log = detail::select_log(table, arguments.columns);
  for (const std::string& warning : log.warnings) warn(warning);
  const detail::ChannelNames names(log.input_names, log.output_names,
                                   signal_names(arguments, table));
  const double sample_time = arguments.sample_time > 0
                                 ? arguments.sample_time
                                 : detail::seconds_between_rows(table, arguments.columns.time);
  DesignOptions options = arguments.options;
  options.tracked = tracked_of(arguments, table);
  options.controller.tuning.u_min = bound_of(arguments.u_min, "--u-min", names.inputs.size());
  options.controller.tuning.u_max = bound_of(arguments.u_max, "--u-max", names.inputs.size());
  if (sample_time > 0) options.schedule.sample_time = sample_time;
  fix_options(arguments.assignments, names, options);

  detail::Design design = detail::make_design(log.records, options);
  Controller controller = design.controller();
  controller.set_labels({names.inputs, names.outputs, names.signals, sample_time});
  for (const std::string& warning : controller.warnings()) {
    warn(warning);
    log.warnings.push_back(warning);
  }
  const detail::DesignedLog designed{std::filesystem::path(arguments.file).filename().string(),
                                     names, sample_time, std::move(design),
                                     std::move(log.warnings)};
  write_design(controller, designed, folder);
  fmt::print("Designed:   t_ini {}, horizon {}, {} region{}\n", controller.options().t_ini,
             controller.options().horizon, controller.regions(),
             controller.regions() > 1 ? "s" : "");
  fmt::print("Method:     {}\n", detail::describe_method(controller.options()));
  fmt::print("Controller: {}\nReport:     {}\nStudy:      {}\n",
             (folder / "controller.deepc").string(), (folder / "report.html").string(),
             (folder / "study.toml").string());
  return kDone;
}

}  // namespace deepcgs::cli
