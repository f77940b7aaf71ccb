#include <fmt/format.h>

#include "src/control/tuning.hpp"
#include "src/study/setup.hpp"

namespace deepcgs::detail {
namespace {

/// Reads the keys of one region's tuning.
class TuningReader {
 public:
  TuningReader(const Section& section, int region, int regions)
      : section_(section), region_(region), regions_(regions) {}

  Values channels(const char* key, const Names& names, const Values& fallback) const {
    const double usual = fallback.matrix()(0);
    const std::vector<double> list =
        field(key, usual).by_channel(names, std::vector<double>(names.size(), usual));
    return Eigen::VectorXd::Map(list.data(), std::ssize(list));
  }

  /// A channel that a table by name leaves out has no weight.
  Values weight(const char* key, const Names& names, const Values& fallback) const {
    const Field given = field(key, fallback.matrix()(0));
    const bool full = given.value->is(Value::Kind::list) && !given.value->items.empty() &&
                      given.value->items[0].is(Value::Kind::list);
    return full ? Values(given.matrix()) : channels(key, names, 0.0);
  }

  double penalty(const char* key, double fallback) const {
    const Field given = field(key, fallback);
    const std::vector<Field> list = given.items();
    if (list.size() != 1 && std::ssize(list) != regions_)
      given.fail(fmt::format("must be one number, or one for each of the {} regions", regions_));
    return list[region_ % list.size()].number();
  }

 private:
  Field field(const char* key, double fallback) const {
    return for_region(section_.get(key, fallback), region_, regions_);
  }

  const Section& section_;
  int region_;
  int regions_;
};

Tuning read_tuning(const TuningReader& read, const Plant& plant) {
  const Names& u = plant.input_names;
  const Names& y = plant.output_names;
  const Tuning usual;
  return {read.weight("Q", y, usual.Q),
          read.weight("R", u, usual.R),
          read.weight("S", u, usual.S),
          read.penalty("lambda_g", usual.lambda_g),
          read.penalty("lambda_y", usual.lambda_y),
          read.penalty("lambda_u", usual.lambda_u),
          read.channels("u_setpoint", u, usual.u_setpoint),
          read.channels("u_min", u, usual.u_min),
          read.channels("u_max", u, usual.u_max),
          read.channels("du_min", u, usual.du_min),
          read.channels("du_max", u, usual.du_max),
          read.channels("y_min", y, usual.y_min),
          read.channels("y_max", y, usual.y_max),
          read.channels("y_penalty", y, usual.y_penalty)};
}

SolverSettings read_solver(const Section& section) {
  SolverSettings settings;
  settings.eps_abs = section.get("eps_abs", settings.eps_abs).number();
  settings.eps_rel = section.get("eps_rel", settings.eps_rel).number();
  settings.max_iterations = section.get("max_iterations", settings.max_iterations).count(1);
  settings.time_limit = section.get("time_limit", settings.time_limit).number();
  settings.kkt_form =
      static_cast<KktForm>(section.get("kkt_form", "auto").choice({"auto", "columns", "rows"}));
  settings.warm_start = section.get("warm_start", settings.warm_start).flag();
  settings.screening = section.get("screening", settings.screening).flag();
  settings.active_set = section.get("active_set", settings.active_set).flag();
  settings.verbose = section.get("verbose", settings.verbose).flag();
  return settings;
}

void read_baselines(const Section& section, ControllerOptions& options) {
  KernelOptions& kernel = options.kernel;
  kernel.kernel = static_cast<Kernel>(
      section.get("kernel", "gaussian").choice({"gaussian", "exponential", "polynomial"}));
  kernel.width = section.get("kernel_width", kernel.width).positive();
  kernel.rank = section.get("kernel_rank", kernel.rank).count(1);
  kernel.gamma = section.get("kernel_gamma", kernel.gamma).positive();
  kernel.lambda_k = section.get("lambda_k", kernel.lambda_k).positive();
  kernel.lambda_g = section.get("kernel_lambda_g", kernel.lambda_g).positive();
  kernel.iterations = section.get("kernel_iterations", kernel.iterations).count(1, 1'000'000);
  KoopmanOptions& koopman = options.koopman;
  koopman.degree = section.get("koopman_degree", koopman.degree).count(1);
  koopman.delays = section.get("koopman_delays", koopman.delays).count(0);
  koopman.ridge = section.get("koopman_ridge", koopman.ridge).non_negative();
}

/// The library's messages begin with the argument at fault, which is also the key.
[[noreturn]] void blame_key(const Section& section, std::string message) {
  std::string region;
  if (message.starts_with("region ")) {
    region = " (in " + message.substr(0, message.find(':')) + ")";
    message.erase(0, message.find(':') + 2);
  }
  const Field field = section.find(message.substr(0, message.find(' '))).value_or(section.field());
  throw InputError(fmt::format("{}: controller.{}{}", field.value->where, message, region));
}

}  // namespace

void read_controller(const Field& table, Setup& setup) {
  const Section section(table, {"method",
                                "t_ini",
                                "horizon",
                                "norm",
                                "relative_outputs",
                                "max_columns",
                                "Q",
                                "R",
                                "S",
                                "lambda_g",
                                "lambda_y",
                                "lambda_u",
                                "u_setpoint",
                                "u_min",
                                "u_max",
                                "du_min",
                                "du_max",
                                "y_min",
                                "y_max",
                                "y_penalty",
                                "eps_abs",
                                "eps_rel",
                                "max_iterations",
                                "time_limit",
                                "kkt_form",
                                "warm_start",
                                "screening",
                                "active_set",
                                "verbose",
                                "kernel",
                                "kernel_width",
                                "kernel_rank",
                                "kernel_gamma",
                                "lambda_k",
                                "kernel_lambda_g",
                                "kernel_iterations",
                                "koopman_degree",
                                "koopman_delays",
                                "koopman_ridge"});
  ControllerOptions& options = setup.options;
  options.method = static_cast<Method>(
      section.get("method", "deepc-gs").choice({"deepc-gs", "deepc", "rokdeepc", "koopman"}));
  setup.method = section.need("method", "").text();
  options.t_ini = section.need("t_ini", "the length of the past window in samples").count(1, 10000);
  options.horizon = section.need("horizon", "the length of the plan in samples").count(1, 10000);
  options.norm = static_cast<Norm>(section.get("norm", "l1").choice({"l1", "l2"}));
  for (const Field& name : section.list("relative_outputs").items())
    options.relative_outputs.push_back(name.choice(setup.plant.output_names));
  options.max_columns = section.get("max_columns", 0).count(0);
  std::vector<Region>& regions = setup.schedule.regions;
  const int count = std::max(static_cast<int>(regions.size()), 1);
  options.tuning = read_tuning({section, 0, count}, setup.plant);
  for (int r = 0; r < std::ssize(regions); ++r)
    regions[r].tuning = read_tuning({section, r, count}, setup.plant);
  options.solver = read_solver(section);
  read_baselines(section, options);
  if (setup.schedule.trend_output && options.t_ini < 2)
    section.need("t_ini", "").fail("must be at least 2 to show a trend");
  try {
    validate(options.solver);
    setup.tuning =
        flatten(region_tunings(options, setup.schedule), setup.schedule, setup.dimensions());
    ControllerOptions checked = options;
    Schedule schedule = setup.schedule;
    apply_method(setup.dimensions().inputs, setup.dimensions().outputs, checked, schedule);
  } catch (const InputError& error) {
    blame_key(section, error.what());
  }
}

}  // namespace deepcgs::detail
