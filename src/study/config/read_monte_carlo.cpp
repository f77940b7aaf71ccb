#include <fmt/format.h>

#include <bit>
#include <limits>

#include "src/base/linear_algebra.hpp"
#include "src/base/text.hpp"
#include "src/study/config/setup.hpp"
#include "src/study/statistics/points.hpp"

namespace deepcgs::detail {
namespace {

/// This is added to the diagonal, so that a correlation of exactly 1 does not make the matrix
/// singular.
constexpr double kCorrelationRidge = 1e-12;
/// The limit on the size of a Latin hypercube, which is held in memory as a whole.
constexpr double kMostHypercubeValues = 1e8;
/// Below this mass, the probabilities of a truncated distribution would underflow.
constexpr double kLeastMass = 1e-280;

Law read_law(const Field& field, double nominal) {
  const Section section(field, {"std", "relative_std", "log_std", "min", "max", "choice"});
  Law law;
  if (const std::optional<Field> low = section.find("min")) law.low = low->finite();
  if (const std::optional<Field> high = section.find("max")) law.high = high->finite();
  if (law.low > law.high) field.fail("has its min above its max; swap them");
  const std::size_t bounds = (section.has("min") ? 1 : 0) + (section.has("max") ? 1 : 0);
  const std::size_t others = field.value->keys.size() - bounds;
  if (others > 1 || (others == 0 && bounds < 2) || (section.has("choice") && bounds > 0)) {
    field.fail(
        "must be { min = ..., max = ... }, { choice = [...] }, or one of std, relative_std and "
        "log_std with any min and max");
  }
  if (const std::optional<Field> choice = section.find("choice")) {
    law.kind = Law::kChoice;
    for (const Field& item : choice->items()) law.choices.push_back(item.finite());
    if (law.choices.empty()) choice->fail("must hold at least one value");
    std::ranges::sort(law.choices);
    return law;
  }
  if (others == 0)
    return {Law::kUniform, (law.low + law.high) / 2, (law.high - law.low) / 2, law.low, law.high};
  if (!is_finite(nominal))
    field.fail("has no finite value to vary about; set one, or give only min and max");
  law.centre = nominal;
  if (const std::optional<Field> spread = section.find("log_std")) {
    if (nominal == 0) field.fail("is log-normal about a value of zero; set its median");
    law.kind = Law::kLogNormal;
    law.spread = spread->non_negative();
  } else {
    law.spread = section.has("std")
                     ? section.need("std", "").non_negative()
                     : section.need("relative_std", "").non_negative() * std::abs(nominal);
  }
  if (!(law.mass() > kLeastMass))
    field.fail(
        fmt::format("leaves no probability between min and max, about its value {:g}", nominal));
  return law;
}

/// Reads the distributions of the values that can be drawn, and looks for their columns in the file
/// of draws, if there is one.
class DrawReader {
 public:
  explicit DrawReader(Setup& setup) : setup_(setup), file_(setup.monte_carlo.file.get()) {}

  void read(const std::optional<Field>& table, const std::string& prefix, const Names& names,
            const std::vector<double>& nominal, Stream stream, int first_channel = 0) {
    for (int c = 0; c < std::ssize(names); ++c) {
      Draw draw{prefix + "." + names[c], stream, first_channel + c, nominal[c]};
      if (file_ != nullptr) find_in_file(draw);
      const bool given = table && (c == 0 || table->value->find(names[c]) != nullptr);
      const std::optional<Field> field =
          given ? Section(*table, names).find(names[c]) : std::nullopt;
      if (field) {
        draw.law = read_law(*field, nominal[c]);
        warn_if_idle(*field, draw);
      }
      if (field || draw.column) setup_.monte_carlo.draws.push_back(draw);
    }
    if (table && names.empty()) const Section empty(*table, names);
  }

  template <class Instrument>
  void read_instruments(const Section& section, const std::string& key, const Names& channels,
                        Stream stream, std::vector<Instrument>& all) {
    const std::optional<Field> table = section.find(key);
    if (!table && file_ == nullptr) return;
    const Names keys = instrument_key_names<Instrument>();
    std::vector<Instrument> nominal = all;
    nominal.resize(channels.size());
    const std::size_t before = setup_.monte_carlo.draws.size();
    for (std::size_t c = 0; c < channels.size(); ++c) {
      std::vector<double> values(keys.size());
      const std::size_t first = c * keys.size();
      for (std::size_t k = 0; k < keys.size(); ++k)
        values[k] = instrument_setting(nominal, first + k);
      read(table ? Section(*table, channels).find(channels[c]) : std::nullopt,
           key + "." + channels[c], keys, values, stream, static_cast<int>(first));
    }
    if (table || setup_.monte_carlo.draws.size() > before) all = nominal;
  }

  void require_known_columns(const Field& key) const {
    for (const std::string& name : file_->names) {
      if (std::ranges::count(drawable_, name) > 0) continue;
      const auto whole = std::ranges::find_if(
          drawable_, [&](const std::string& own) { return own.ends_with("." + name); });
      key.fail(fmt::format("names {}, whose column \"{}\" is not a value that can be drawn; {}",
                           file_->path.string(), excerpt(name),
                           suggest(whole != drawable_.end() ? *whole : name, drawable_)));
    }
  }

 private:
  void find_in_file(Draw& draw) {
    drawable_.push_back(draw.name);
    if (const auto found = std::ranges::find(file_->names, draw.name); found != file_->names.end())
      draw.column = found - file_->names.begin();
  }

  void warn_if_idle(const Field& field, const Draw& draw) {
    const auto warn = [&](const char* reason) {
      setup_.warnings.push_back(fmt::format("{} has no effect, since {}", field.key, reason));
    };
    const Value* relative = field.value->find("relative_std");
    if (relative != nullptr && draw.nominal == 0 && relative->number() > 0)
      warn("its spread is relative to a value of zero; give std instead");
    if (draw.stream == Stream::disturbance_scale &&
        setup_.scenario.disturbances[draw.channel].is_zero())
      warn("scenario.disturbance gives that input nothing to scale");
  }

  Setup& setup_;
  const DrawFile* file_;
  Names drawable_;
};

void read_correlations(const Field& list, MonteCarloPlan& plan) {
  Names names;
  for (const Draw& draw : plan.draws) names.push_back(draw.name);
  const auto index_of = [&](const Field& name) {
    if (names.empty()) name.fail("names a value that has no distribution; give it one");
    const int index = name.choice(names);
    if (plan.draws[index].column)
      name.fail("comes from the file of draws, and so has no distribution");
    return index;
  };
  const Eigen::MatrixXd identity = Eigen::MatrixXd::Identity(std::ssize(names), std::ssize(names));
  Eigen::MatrixXd matrix = identity;
  for (const Field& entry : list.items()) {
    if (!entry.value->is(Value::Kind::list) || entry.value->items.size() != 3)
      entry.fail(
          R"(must be two names and a number, in a list as in [["plant.a", "plant.b", 0.7]])");
    const int i = index_of(entry.item(0));
    const int j = index_of(entry.item(1));
    if (matrix(i, j) != 0) entry.fail("must name two different values, and each pair only once");
    matrix(i, j) = matrix(j, i) = entry.item(2).finite();
    if (std::abs(matrix(i, j)) > 1) entry.item(2).fail("must be from -1 to 1");
  }
  if (matrix == identity) return;
  plan.correlation = (matrix + kCorrelationRidge * identity) / (1 + kCorrelationRidge);
  for (Eigen::Index k = 0; k < matrix.rows(); ++k) plan.correlation(k, k) = 1;
  plan.mixing = cholesky_factor(plan.correlation).triangularView<Eigen::Lower>();
  if (plan.mixing.allFinite()) return;
  list.fail(fmt::format(
      "cannot all hold together: their matrix is not positive definite, as it has the eigenvalue "
      "{:.3g}. A pair that is not listed counts as 0",
      symmetric_eigensystem(matrix, false).values[0]));
}

void read_sampling(const Field& field, const StudyLibrary& library, Setup& setup) {
  MonteCarloPlan& plan = setup.monte_carlo;
  plan.sampling = static_cast<MonteCarloPlan::Sampling>(field.choice({"random", "sobol", "lhs"}));
  const Eigen::Index axes = std::ssize(plan.draws);
  if (plan.sampling == MonteCarloPlan::kLatinHypercube) {
    if (static_cast<double>(axes) * plan.runs > kMostHypercubeValues)
      field.fail(fmt::format("\"lhs\" takes at most {:g} values in all; use \"sobol\"",
                             kMostHypercubeValues));
    plan.hypercube = library.hypercube(plan.seed, axes, plan.runs);
  }
  if (plan.sampling != MonteCarloPlan::kSobol) return;
  if (axes > kMostSobolAxes)
    field.fail(fmt::format("\"sobol\" takes at most {} drawn values", kMostSobolAxes));
  if (const auto runs = static_cast<unsigned>(plan.runs); !std::has_single_bit(runs)) {
    setup.warnings.push_back(fmt::format(
        "Sobol points are evenly spread only in powers of two, so {} runs are better than {}",
        std::bit_ceil(runs), runs));
  }
}

}  // namespace

void read_monte_carlo(const Field& table, const std::filesystem::path& folder,
                      const StudyLibrary& library, Setup& setup) {
  const Section section(table, {"runs", "seed", "sampling", "draws", "correlations", "sensor_noise",
                                "process_noise", "data_noise", "plant", "initial_state",
                                "disturbance_scale", "disturbance_offset", "sensors", "actuators"});
  const Plant& plant = setup.plant;
  MonteCarloPlan& plan = setup.monte_carlo;
  if (const std::optional<Field> file = section.find("draws")) {
    plan.file = library.draw_file(resolve_path(*file, folder));
    std::ranges::copy(plan.file->warnings, std::back_inserter(setup.warnings));
  }
  const Field runs = section.get("runs", std::int64_t{plan.file ? plan.file->values.rows() : 1});
  plan.runs = runs.count(1);
  if (plan.file && plan.runs > plan.file->values.rows()) {
    runs.fail(fmt::format("is {}, but {} has only {} rows of draws", plan.runs,
                          plan.file->path.string(), plan.file->values.rows()));
  }
  plan.seed = section.get("seed", 1).integer(0, std::numeric_limits<std::int64_t>::max());
  plan.sensor_noise = section.get("sensor_noise", 0.0).deviations(plant.output_names);
  plan.process_noise = section.get("process_noise", 0.0).deviations(plant.state_names);
  plan.data_noise = section.get("data_noise", 0.0).deviations(plant.output_names);

  DrawReader reader(setup);
  const auto read = [&](const char* key, const Names& names, const std::vector<double>& nominal,
                        Stream stream) {
    reader.read(section.table(key), key, names, nominal, stream);
  };
  const std::size_t inputs = plant.input_names.size();
  read("plant", plant.parameter_names, plant.parameters, Stream::parameter);
  read("initial_state", plant.state_names, setup.scenario.state, Stream::initial_state);
  read("disturbance_scale", plant.input_names, std::vector<double>(inputs, 1),
       Stream::disturbance_scale);
  read("disturbance_offset", plant.input_names, std::vector<double>(inputs, 0),
       Stream::disturbance_offset);
  reader.read_instruments(section, "sensors", plant.output_names, Stream::sensor,
                          setup.scenario.sensors);
  reader.read_instruments(section, "actuators", plant.input_names, Stream::actuator,
                          setup.scenario.actuators);
  if (plan.file) reader.require_known_columns(section.need("draws", ""));
  if (const std::optional<Field> list = section.find("correlations"))
    read_correlations(*list, plan);
  read_sampling(section.get("sampling", "random"), library, setup);
}

}  // namespace deepcgs::detail
