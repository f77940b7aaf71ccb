#include "src/options/table.hpp"

#include <fmt/format.h>

namespace deepcgs::detail {

void require_index(int index, int count, const std::string& subject, const char* things) {
  if (index >= 0 && index < count) return;
  throw InputError(
      fmt::format("{} {}, but the {} count from 0 to {}", subject, index, things, count - 1));
}

std::vector<int> flags_of(const Indices& indices, int count, const std::string& subject,
                          const char* things) {
  std::vector<int> flags(count);
  for (const int index : indices) {
    require_index(index, count, subject, things);
    flags[index] = 1;
  }
  return flags;
}

void validate(const Options& options, const std::string& where) {
  for (const Option& option : options) {
    const auto check = [&](double value) {
      if (option.range.holds(value)) return;
      throw OptionError(option.name,
                        fmt::format("must be {}, not {}", option.range.describe(), value), where);
    };
    std::visit(Overloaded{[&](double* value) { check(*value); }, [&](int* value) { check(*value); },
                          [&](Values* values) {
                            for (const double value : values->matrix().reshaped()) check(value);
                          },
                          [](const auto& /*any will do*/) {}},
               option.place);
  }
}

void require_own_columns(const ControllerOptions& options, const char* name) {
  const Method method = method_of(options);
  if (method != Method::deepc_gs && method != Method::deepc) {
    throw OptionError(
        name, fmt::format("is for DeePC, and the method {} has no weights on columns of the data",
                          kMethodNames.at(static_cast<int>(method))));
  }
  if (options.regulariser == Regulariser::projection)
    throw OptionError(name, "needs the plain regulariser, since the projection mixes the columns");
}

void validate(SolverSettings settings) {
  validate(solver_options(settings));
  if (settings.eps_abs + settings.eps_rel == 0)
    throw OptionError("eps_abs", "or eps_rel must be above 0");
}

void validate(ControllerOptions options) {
  validate(structure_options(options));
  validate(options.solver);
  validate(deepc_options(options));
  const Eigen::ArrayXXd dead_times = options.dead_time.matrix();
  if (!(dead_times == dead_times.round() && dead_times < options.t_ini).all())
    throw OptionError("dead_time", "must be a whole number of samples, and below t_ini");
  // A zero for each input is the default too.
  if (dead_times.isZero(0)) options.dead_time = 0.0;
  if (options.filter_time.matrix().isZero(0))
    options.filter_time = 0.0;
  else if (options.online_columns > 0)
    throw OptionError("filter_time",
                      "cannot be used with online_columns, since filtered windows only repeat what "
                      "the model already says");
  if (options.terminal_window >= options.horizon)
    throw OptionError("terminal_window", "must be below the horizon");
  if (options.method == Method::arx && options.regulariser == Regulariser::projection)
    throw OptionError("regulariser", "cannot be projection with the method arx, which has no g");
  if (options.select_columns > 0) require_own_columns(options, "select_columns");
  if (has_column_weights(options)) {
    require_own_columns(options, "column_weights");
    if (options.online_columns > 0)
      throw OptionError("column_weights",
                        "cannot be used with online_columns, since the columns then change");
  }
  if (options.method == Method::deepc_gs || options.method == Method::arx) return;
  if (options.method != Method::deepc) {
    const std::vector<std::string> changed = changed_options(options, deepc_options);
    if (!changed.empty())
      throw OptionError(changed.front(), "is for the methods deepc-gs, deepc and arx alone");
  }
  validate(baseline_options(options));
  if (options.koopman.delays >= options.t_ini)
    throw OptionError("koopman_delays", "must be below t_ini");
}

}  // namespace deepcgs::detail
