// A saved controller is one line, "deepcgs controller VERSION CRC", followed by a JSON object. CRC
// is the object's CRC-32 in decimal. docs/controller.md lists the object's keys.

#include "src/control/saved.hpp"

#include <fmt/format.h>
#include <zlib.h>

#include <fstream>
#include <nlohmann/json.hpp>
#include <sstream>

#include "src/base/output_file.hpp"
#include "src/base/text.hpp"
#include "src/control/controller_state.hpp"
#include "src/control/labels.hpp"
#include "src/options/table.hpp"

namespace deepcgs {
namespace {

using detail::Option;
using detail::Overloaded;
using nlohmann::json;

constexpr int kSavedVersion = 1;
constexpr std::string_view kSavedMagic = "deepcgs controller ";

unsigned long crc_of(std::string_view text) {
  return crc32_z(0, reinterpret_cast<const Bytef*>(text.data()), text.size());
}

// JSON has no infinity.
json saved(double value) {
  return detail::is_finite(value) ? json(value) : json(value > 0 ? "inf" : "-inf");
}

double number_in(const json& value) {
  return value == "inf" ? kInfinity : value == "-inf" ? -kInfinity : value.get<double>();
}

int integer_in(const json& value) {
  if (!value.is_number_integer() || std::abs(value.get<double>()) > std::numeric_limits<int>::max())
    throw InputError("a count or an index is not a whole number within range");
  return value.get<int>();
}

const json& list_in(const json& value) {
  if (!value.is_array()) throw InputError("a value that should be a list is not one");
  return value;
}

json saved(const Eigen::MatrixXd& matrix) {
  json columns = json::array();
  for (Eigen::Index j = 0; j < matrix.cols(); ++j) {
    json& column = columns.emplace_back(json::array());
    for (const double value : matrix.col(j)) column.push_back(saved(value));
  }
  return columns;
}

Eigen::MatrixXd matrix_in(const json& columns) {
  std::vector<double> values;
  for (const json& column : list_in(columns)) {
    if (list_in(column).size() != columns[0].size())
      throw InputError("a matrix has columns of different lengths");
    for (const json& value : column) values.push_back(number_in(value));
  }
  const auto width = static_cast<Eigen::Index>(columns.size());
  return Eigen::MatrixXd::Map(values.data(), width > 0 ? std::ssize(values) / width : 0, width);
}

json saved(const detail::Constraints& constraints) {
  json list = json::array();
  for (const Constraint& own : constraints) {
    json& object = list.emplace_back(json{{"stages", own.stages}, {"penalty", saved(own.penalty)}});
    for (const detail::ConstraintPart& part : detail::kConstraintParts)
      object[part.name] = saved((own.*part.member).matrix());
  }
  return list;
}

Constraint constraint_in(const json& object) {
  Constraint own{.penalty = number_in(object.at("penalty"))};
  for (const detail::ConstraintPart& part : detail::kConstraintParts)
    own.*part.member = matrix_in(object.at(part.name));
  for (const json& stage : list_in(object.at("stages"))) own.stages.push_back(integer_in(stage));
  return own;
}

json saved(const detail::Options& options) {
  json object = json::object();
  for (const Option& option : options) {
    if (option.scope == detail::Scope::process) continue;
    object[option.name] =
        std::visit(Overloaded{[&](const detail::Choice&) { return json(detail::text_of(option)); },
                              [](double* value) { return saved(*value); },
                              [](Values* values) { return saved(values->matrix()); },
                              [](detail::Constraints* constraints) { return saved(*constraints); },
                              [](auto* value) { return json(*value); }},
                   option.place);
  }
  return object;
}

/// Restores the options. An option that the file lacks keeps its default, which matches the
/// behaviour of releases without that option.
void restore(const json& object, const detail::Options& options) {
  for (const auto& [name, stored] : object.get_ref<const json::object_t&>()) {
    const auto option = std::ranges::find(options, name, &Option::name);
    if (option == options.end() || option->scope == detail::Scope::process) {
      throw InputError(
          fmt::format("this release has no option \"{}\"; upgrade deepcgs", detail::excerpt(name)));
    }
    const json& given = stored;
    std::visit(
        Overloaded{[&](const detail::Choice& choice) {
                     const auto found = std::ranges::find(choice.names, given.get<std::string>());
                     if (found == choice.names.end())
                       throw detail::OptionError(option->name,
                                                 "has a value that this release lacks");
                     choice.set(choice.value, static_cast<int>(found - choice.names.begin()));
                   },
                   [&](double* value) { *value = number_in(given); },
                   [&](int* value) { *value = integer_in(given); },
                   [&](bool* value) { *value = given.get<bool>(); },
                   [&](Values* values) { *values = matrix_in(given); },
                   [&](detail::Constraints* constraints) {
                     for (const json& own : list_in(given))
                       constraints->push_back(constraint_in(own));
                   },
                   [&](detail::Indices* indices) {
                     for (const json& index : list_in(given)) indices->push_back(integer_in(index));
                   }},
        option->place);
  }
}

template <class T>
json saved(const std::optional<T>& index) {
  return index ? json(static_cast<int>(*index)) : json();
}

std::optional<int> index_in(const json& value) {
  return value.is_null() ? std::nullopt : std::optional(integer_in(value));
}

json saved(Schedule schedule) {
  json object = {{"rules", saved(detail::switching_options(schedule))},
                 {"sample_time", schedule.sample_time},
                 {"trend_output", saved(schedule.trend_output)},
                 {"signals", json::array()},
                 {"regions", json::array()}};
  for (const Signal signal : schedule.signals)
    object["signals"].push_back(
        {{"index", signal.index}, {"external", signal.external}, {"input", signal.input}});
  for (const Region& region : schedule.regions) {
    Tuning tuning = region.tuning.value_or(Tuning());
    object["regions"].push_back({{"lower", saved(region.lower.matrix())},
                                 {"upper", saved(region.upper.matrix())},
                                 {"tuning", saved(detail::tuning_options(tuning))},
                                 {"trend_threshold", region.trend_threshold}});
  }
  return object;
}

Schedule schedule_in(const json& object) {
  Schedule schedule;
  restore(object.at("rules"), detail::switching_options(schedule));
  schedule.sample_time = number_in(object.at("sample_time"));
  schedule.trend_output = index_in(object.at("trend_output"));
  for (const json& signal : list_in(object.at("signals"))) {
    schedule.signals.push_back({integer_in(signal.at("index")), signal.at("external").get<bool>(),
                                signal.at("input").get<bool>()});
  }
  for (const json& region : list_in(object.at("regions"))) {
    Tuning tuning;
    restore(region.at("tuning"), detail::tuning_options(tuning));
    schedule.regions.push_back({matrix_in(region.at("lower")), matrix_in(region.at("upper")),
                                tuning, number_in(region.at("trend_threshold"))});
  }
  return schedule;
}

Record record_in(const json& object) {
  Record record{matrix_in(object.at("u")), matrix_in(object.at("y")),
                matrix_in(object.at("signals")), index_in(object.at("region"))};
  if (const std::optional<int> trend = index_in(object.at("trend"))) {
    detail::require_index(*trend, detail::kTrendSlices, "a record's trend is", "trends");
    record.trend = static_cast<Trend>(*trend);
  }
  return record;
}

json saved(const Labels& labels) {
  return {{"input_names", labels.input_names},
          {"output_names", labels.output_names},
          {"signal_names", labels.signal_names},
          {"sample_time", labels.sample_time}};
}

Labels labels_in(const json& object) {
  using Names = std::vector<std::string>;
  return {object.at("input_names").get<Names>(), object.at("output_names").get<Names>(),
          object.at("signal_names").get<Names>(), number_in(object.at("sample_time"))};
}

/// Checks the version and the checksum in the first line, and returns the rest of the file.
std::string checked_body(std::istream& file) {
  std::string magic(kSavedMagic.size(), ' ');
  file.read(magic.data(), std::ssize(magic));
  if (magic != kSavedMagic) throw InputError("it is not a saved controller");
  long version = 0;
  unsigned long crc = 0;
  if (file >> version && version > kSavedVersion) {
    throw InputError(
        fmt::format("its format is version {}, but this release reads up to {}; upgrade deepcgs",
                    version, kSavedVersion));
  }
  std::ostringstream rest;
  if (file >> crc >> std::ws) rest << file.rdbuf();
  // Copying the file may have changed its line ends.
  std::string body = std::move(rest).str();
  body.erase(body.find_last_not_of(" \t\r\n") + 1);
  if (version < 1 || body.empty() || crc_of(body) != crc)
    throw InputError(
        "it is damaged or cut short, as its checksum does not match; restore it from a copy");
  return body;
}

}  // namespace

std::string detail::saved_text(const Controller& controller) {
  ControllerOptions own = controller.options();
  json object = {{"options", saved(controller_options(own))},
                 {"schedule", saved(controller.schedule())},
                 {"labels", saved(controller.labels())}};
  for (const Record& record : ControllerState::of(controller).records) {
    object["records"].push_back({{"u", saved(record.u)},
                                 {"y", saved(record.y)},
                                 {"signals", saved(record.signals)},
                                 {"region", saved(record.region)},
                                 {"trend", saved(record.trend)}});
  }
  const std::string body = object.dump(-1, ' ', false, json::error_handler_t::replace);
  return fmt::format("{}{} {}\n{}\n", kSavedMagic, kSavedVersion, crc_of(body), body);
}

detail::SavedController detail::read_saved(std::istream& file) {
  try {
    const json object = json::parse(checked_body(file));
    SavedController found;
    restore(object.at("options"), controller_options(found.options));
    for (const json& record : list_in(object.at("records")))
      found.records.push_back(record_in(record));
    found.schedule = schedule_in(object.at("schedule"));
    if (object.contains("labels")) found.labels = labels_in(object.at("labels"));
    validate_records(found.records);
    validate(found.labels, found.records.front());
    return found;
  } catch (const json::exception& error) {
    throw InputError(
        fmt::format("its content is not in the form that deepcgs writes: {}", error.what()));
  }
}

detail::SavedController detail::read_saved(const std::filesystem::path& path) {
  std::error_code error;
  std::ifstream file(path, std::ios::binary);
  if (!file || std::filesystem::is_directory(path, error)) throw InputError("it cannot be read");
  return read_saved(file);
}

void Controller::save(const std::filesystem::path& path) const {
  try {
    detail::write_atomically(path, detail::saved_text(*this));
  } catch (const std::system_error& error) {
    throw InputError(fmt::format("cannot write {}: {}", path.string(), error.code().message()));
  }
}

Controller load(const std::filesystem::path& path, BackendKind backend, int threads) {
  try {
    detail::SavedController found = detail::read_saved(path);
    found.options.solver.backend = backend;
    found.options.solver.threads = threads;
    Controller controller(found.records, found.options, found.schedule);
    controller.set_labels(found.labels);
    return controller;
  } catch (const InputError& error) {
    throw InputError(fmt::format("{}: {}", path.string(), error.what()));
  }
}

}  // namespace deepcgs
