#include "src/options/table.hpp"

#include <fmt/format.h>

namespace deepcgs::detail {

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

void validate(SolverSettings settings) {
  validate(solver_options(settings));
  if (settings.eps_abs + settings.eps_rel == 0)
    throw OptionError("eps_abs", "or eps_rel must be above 0");
}

void validate(ControllerOptions options) {
  validate(structure_options(options));
  validate(options.solver);
  validate(deepc_options(options));
  if (options.terminal_window >= options.horizon)
    throw OptionError("terminal_window", "must be below the horizon");
  if (options.method == Method::deepc_gs) return;
  if (options.method != Method::deepc) {
    const std::vector<std::string> changed = changed_options(options, deepc_options);
    if (!changed.empty())
      throw OptionError(changed.front(), "is for the methods deepc-gs and deepc alone");
  }
  validate(baseline_options(options));
  if (options.koopman.delays >= options.t_ini)
    throw OptionError("koopman_delays", "must be below t_ini");
}

}  // namespace deepcgs::detail
