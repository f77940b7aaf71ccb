#include <fmt/format.h>

#include <algorithm>

#include "src/sim/builtin_plants.hpp"
#include "src/sim/equation_plant.hpp"
#include "src/sim/fitted_plant.hpp"
#include "src/study/config/setup.hpp"

namespace deepcgs::detail {
namespace {

constexpr double kUsualSampleTime = 0.1;

Names read_names(const Section& section, const char* key, const char* stem, Eigen::Index count) {
  if (!section.has(key)) return numbered(stem, count);
  const Field field = section.need(key, "");
  Names names;
  for (const Field& name : field.items()) {
    if (name.text().empty() || std::ranges::count(names, name.text()) > 0)
      name.fail("must be a name that is not empty or repeated");
    names.push_back(name.text());
  }
  if (std::ssize(names) != count)
    field.fail(fmt::format("has {} names, but the matrices call for {}", names.size(), count));
  return names;
}

Names listed_names(const Section& section, const char* key) {
  const Field field = section.need(key, "a list of names");
  if (field.items().empty()) field.fail("must name at least one channel");
  return read_names(section, key, "", std::ssize(field.items()));
}

/// One matrix for all points, or a list with one for each.
Eigen::MatrixXd matrix_at(const Field& field, std::size_t point, std::size_t points) {
  const std::vector<Field> rows = field.items();
  const bool scheduled =
      !rows.empty() && !rows[0].items().empty() && rows[0].items()[0].value->is(Value::Kind::list);
  if (!scheduled) return field.matrix();
  if (rows.size() != points)
    field.fail(fmt::format("has {} matrices, but plant.points has {} values", rows.size(), points));
  return rows[point].matrix();
}

void append_matrix(const Section& section, const char* key, std::size_t point, std::size_t points,
                   const Names& rows, const Names& columns, Plant& plant) {
  const Field field = section.need(key, "a matrix as a list of rows");
  const Eigen::MatrixXd matrix = matrix_at(field, point, points);
  if (matrix.rows() != std::ssize(rows) || matrix.cols() != std::ssize(columns)) {
    field.fail(fmt::format("is {}×{}, but must be {}×{}", matrix.rows(), matrix.cols(), rows.size(),
                           columns.size()));
  }
  for (Eigen::Index i = 0; i < matrix.rows(); ++i) {
    for (Eigen::Index j = 0; j < matrix.cols(); ++j) {
      plant.parameters.push_back(matrix(i, j));
      plant.parameter_names.push_back(fmt::format(
          "{}_{}_{}{}", key, i + 1, j + 1, points > 1 ? fmt::format("_at_{}", point + 1) : ""));
    }
  }
}

std::vector<double> read_points(const Section& section) {
  if (!section.has("schedule_on") && !section.has("points")) return {0};
  const Field field =
      section.need("points", "the values of schedule_on at which the matrices hold");
  std::vector<double> points;
  for (const Field& point : field.items()) points.push_back(point.finite());
  if (points.empty() || std::ranges::adjacent_find(points, std::greater_equal()) != points.end())
    field.fail("must be a list of rising values");
  return points;
}

Plant read_state_space(const Section& section) {
  Plant plant;
  plant.parameters = read_points(section);
  const std::size_t points = plant.parameters.size();
  plant.parameter_names = numbered("point_", points);
  const auto first = [&](const char* key) {
    return matrix_at(section.need(key, "a matrix as a list of rows"), 0, points);
  };
  if (first("A").rows() > StateSpace::kMaxStates)
    section.need("A", "").fail(
        fmt::format("has more than the limit of {} states", StateSpace::kMaxStates));
  plant.state_names = read_names(section, "states", "x", first("A").rows());
  plant.input_names = read_names(section, "inputs", "u", first("B").cols());
  plant.output_names = read_names(section, "outputs", "y", first("C").rows());
  for (std::size_t point = 0; point < points; ++point) {
    append_matrix(section, "A", point, points, plant.state_names, plant.state_names, plant);
    append_matrix(section, "B", point, points, plant.state_names, plant.input_names, plant);
    append_matrix(section, "C", point, points, plant.output_names, plant.state_names, plant);
  }
  StateSpace stepper{static_cast<int>(plant.input_names.size()), static_cast<int>(points), 0};
  if (section.has("points")) {
    const std::string name =
        section.need("schedule_on", "the name of a state, an input or an external signal").text();
    Names known = plant.state_names;
    known.insert(known.end(), plant.input_names.begin(), plant.input_names.end());
    stepper.variable = static_cast<int>(std::ranges::find(known, name) - known.begin());
    if (stepper.variable == std::ssize(known)) plant.signal_names = {name};
  }
  use_state_space(plant, stepper);
  return plant;
}

std::vector<double> finite_numbers(const Field& field, std::size_t count) {
  std::vector<double> values;
  for (const Field& value : field.items()) values.push_back(value.finite());
  if (values.size() != count)
    field.fail(fmt::format("has {} numbers, but must have {}", values.size(), count));
  return values;
}

Plant read_fitted(const Section& section) {
  FittedPlant fitted;
  fitted.order =
      section.need("order", "the number of earlier rows that a prediction reads").count(1, 10000);
  fitted.inputs = listed_names(section, "inputs");
  fitted.outputs = listed_names(section, "outputs");
  const std::size_t channels = fitted.inputs.size() + fitted.outputs.size();
  fitted.mean = finite_numbers(section.need("mean", "one for each input and output"), channels);
  const Field deviations = section.need("deviation", "one for each input and output");
  fitted.deviation = finite_numbers(deviations, channels);
  for (const Field& deviation : deviations.items()) deviation.positive();
  fitted.points = read_points(section);
  if (section.has("points"))
    fitted.schedule_on =
        section.need("schedule_on", "the name of a channel or an external signal").text();
  const Field models = section.need("models", "a list of lists of coefficients");
  for (const Field& model : models.items())
    fitted.models.push_back(finite_numbers(model, fitted.stepper().model_size()));
  if (fitted.models.empty()) models.fail("must hold at least one model");
  Plant plant = fitted.plant();
  plant.parameters[FittedPlant::kResample] =
      section.get("resample", 0).count(0, static_cast<int>(fitted.models.size()) - 1);
  plant.parameters[FittedPlant::kGain] = section.get("gain", 1.0).finite();
  return plant;
}

void read_parameters(const Section& section, Plant& plant) {
  for (std::size_t k = 0; k < plant.parameters.size(); ++k) {
    const std::string& name = plant.parameter_names[k];
    double& value = plant.parameters[k];
    if (name == "printed_yaw_damping")
      value = section.get(name, false).flag() ? 1 : 0;
    else
      value = section.get(name, value).finite();
  }
  if (const std::optional<ParameterFault> fault = parameter_fault(plant, plant.parameters))
    section.need(fault->name, "").fail(fault->problem);
}

std::vector<std::pair<std::string, double>> named_numbers(const std::optional<Field>& table) {
  std::vector<std::pair<std::string, double>> numbers;
  if (!table) return numbers;
  const Section section(*table, table->value->keys);
  for (const std::string& name : table->value->keys)
    numbers.emplace_back(name, section.need(name, "").finite());
  return numbers;
}

/// A parameter may also be set directly in [plant], as for every other kind of plant.
void read_equations(const Field& table, const Value& document, Setup& setup) {
  Equations equations;
  equations.parameters = named_numbers(Section(table, table.value->keys).find("parameters"));
  Names keys = {"model",   "sample_time", "equations",    "inputs",
                "outputs", "parameters",  "initial_state"};
  for (auto& [name, value] : equations.parameters) {
    if (std::ranges::count(keys, name) > 0) continue;
    keys.push_back(name);
    if (const std::optional<Field> beside = Section(table, table.value->keys).find(name))
      value = beside->finite();
  }
  const Section section(table, keys);
  setup.sample_time = section.get("sample_time", kUsualSampleTime).positive();
  equations.inputs = listed_names(section, "inputs");
  equations.outputs = listed_names(section, "outputs");
  equations.initial_state = named_numbers(section.find("initial_state"));
  const Field text = section.need("equations", "lines such as der(x) = u - x");
  equations.text = text.text();
  if (const Value* signals = document.find_dotted("scenario.signals"))
    equations.signals = signals->keys;
  const auto watched = [&](const std::string& name) { return is_in_metrics(document, name); };
  try {
    for (const std::string& name : unread_names(equations, watched)) {
      if (std::erase(equations.signals, name) == 0)
        setup.warnings.push_back(
            fmt::format("plant.parameters.{} has no effect, since no equation reads it", name));
    }
    setup.plant = equation_plant(equations, false);
  } catch (const InputError& error) {
    text.fail(fmt::format("cannot be used: {}{}", error.what(),
                          std::string_view(error.what()).starts_with("line ")
                              ? ". Line numbers count from the start of the equations"
                              : ""));
  }
}

FmuOpener fmu_opener = nullptr;

Plant read_fmu(const Field& table, const std::filesystem::path& folder, Setup& setup) {
  const Field file = Section(table, table.value->keys).need("file", "the path of the .fmu file");
  setup.plant_file = resolve_path(file, folder);
  if (fmu_opener == nullptr)
    file.fail(
        "needs the Python package: install deepcgs[fmu] with pip, and use the deepcgs command that "
        "comes with it");
  try {
    return fmu_opener(setup.plant_file);
  } catch (const InputError& error) {
    file.fail(fmt::format("cannot be used: {}", error.what()));
  }
}

}  // namespace

void set_fmu_opener(FmuOpener opener) { fmu_opener = opener; }

void read_plant(const Field& table, const std::filesystem::path& folder,
                const std::map<std::string, Plant>& plants, const Value& document, Setup& setup) {
  Names models(kPlantModels.begin(), kPlantModels.end());
  for (const auto& [name, plant] : plants) models.push_back(name);
  const std::optional<Field> given = Section(table, table.value->keys).find("model");
  if (!given) {
    Names keys = table.value->keys;
    std::erase_if(keys, [](const std::string& key) { return key.starts_with("mod"); });
    keys.emplace_back("model");
    Section(table, keys)
        .need("model", R"(the plant's name, such as "cargo-ship" or "state-space")");
    return;
  }
  const std::string model = models[given->choice(models)];
  if (model == "equations" && !plants.contains(model))
    return read_equations(table, document, setup);
  const bool state_space = model == "state-space" && !plants.contains(model);
  Names keys = {"A", "B", "C", "states", "inputs", "outputs", "schedule_on", "points"};
  const bool fitted = model == "fitted" && !plants.contains(model);
  if (fitted) {
    keys = {"order",       "inputs", "outputs", "mean",     "deviation",
            "schedule_on", "points", "models",  "resample", "gain"};
  } else if (!state_space) {
    const bool fmu = model == "fmu" && !plants.contains(model);
    setup.plant = fmu                      ? read_fmu(table, folder, setup)
                  : plants.contains(model) ? plants.at(model)
                                           : builtin_plant(model);
    keys = setup.plant.parameter_names;
    if (keys.size() != setup.plant.parameters.size())
      given->fail("names a plant whose parameter_names do not match its parameters");
    if (fmu) keys.emplace_back("file");
  }
  keys.insert(keys.end(), {"model", "sample_time"});
  const Section section(table, keys);
  const Field sample_time = section.get(
      "sample_time", setup.plant.sample_time > 0 ? setup.plant.sample_time : kUsualSampleTime);
  setup.sample_time = sample_time.positive();
  if (const std::string fault = sample_time_fault(setup.plant, setup.sample_time); !fault.empty())
    sample_time.fail(fault);
  if (state_space)
    setup.plant = read_state_space(section);
  else if (fitted)
    setup.plant = read_fitted(section);
  else
    read_parameters(section, setup.plant);
}

}  // namespace deepcgs::detail
