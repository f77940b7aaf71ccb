#include "src/options/table.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <span>

namespace deepcgs::detail {

namespace {

constexpr Range kAny;
constexpr Range kFinite{.finite = true};
constexpr Range kAtLeastZero{.least = 0};
constexpr Range kAtLeastOne{.least = 1};
constexpr Range kAboveZero{.least = 0, .above = true};
constexpr Range kFraction{.least = 0, .most = 1};
constexpr Range kFiniteFromZero{.least = 0, .finite = true};
constexpr Range kFinitePositive{.least = 0, .above = true, .finite = true};

template <class Enum>
Choice one_of(Enum& value, std::vector<std::string> names) {
  return {&value, [](const void* own) { return static_cast<int>(*static_cast<const Enum*>(own)); },
          [](void* own, int index) { *static_cast<Enum*>(own) = static_cast<Enum>(index); },
          std::move(names)};
}

std::string text_of_values(const Values& values) {
  return fmt::format("{}", std::span(values.matrix().data(), values.matrix().size()));
}

}  // namespace

Options structure_options(ControllerOptions& o) {
  using enum Scope;
  return {
      {"method", one_of(o.method, {kMethodNames.begin(), kMethodNames.end()}), kAny, bank,
       "the control method"},
      {"t_ini",
       &o.t_ini,
       {1, 10000},
       bank,
       "the length of the past window in samples",
       {},
       {},
       true},
      {"horizon", &o.horizon, {1, 10000}, bank, "the length of the plan in samples", {}, {}, true},
      {"norm", one_of(o.norm, {"l1", "l2"}), kAny, program,
       "the norm in the penalties lambda_g, lambda_y and lambda_u; l2 is the squared norm"},
      {"relative_outputs", &o.relative_outputs, kAny, bank,
       "the outputs that are taken relative to their latest value"},
      {"max_columns", &o.max_columns, kAtLeastZero, bank,
       "the largest number of windows in a Hankel matrix; 0 keeps them all"},
  };
}

Options deepc_options(ControllerOptions& o) {
  using enum Scope;
  return {
      {"standardise", &o.standardise, kAny, bank,
       "whether to centre and scale the channels, so that weights have no units"},
      {"regulariser", one_of(o.regulariser, {"plain", "projection", "causal"}), kAny, bank,
       "the form of the penalty on g; causal gives MPC on an ARX model"},
      {"predictor_ridge", &o.predictor_ridge, kFinitePositive, program,
       "the ridge penalty of the one-step ARX predictor"},
      {"offset_free", &o.offset_free, kAny, bank,
       "whether to estimate a constant disturbance (the load) and cancel it"},
      {"terminal_window", &o.terminal_window, kAtLeastZero, bank,
       "the number of samples at the end of the plan that should be at rest"},
      {"measured_inputs", &o.measured_inputs, kAny, bank,
       "the inputs that are measured disturbances, which the controller does not set",
       Channels::inputs},
      {"online_columns", &o.online_columns, kAtLeastZero, bank,
       "the largest Hankel matrix of a loop that learns online, in columns; 0 turns learning off"},
      {"online_interval", &o.online_interval, kAtLeastOne, program,
       "the number of samples between two rebuilds from online data"},
      {"online_threshold", &o.online_threshold, kFiniteFromZero, program,
       "the input variation that a window needs to be learned, as a fraction of that in the log"},
      {"dead_time", &o.dead_time, kFiniteFromZero, bank,
       "the number of samples before each input acts, which the predictor skips", Channels::inputs},
      {"estimator", &o.estimator, kAny, bank,
       "whether to replace missing, stuck and outlying readings with predictions"},
      {"filter_time",
       &o.filter_time,
       {0, 10000},
       bank,
       "the number of samples over which each output is filtered; 0 turns the filter off",
       Channels::outputs},
      {"bumpless", &o.bumpless, kAny, bank,
       "whether offset_free takes over a plant at rest without moving it"},
      {"bounded_target", &o.bounded_target, kAny, bank,
       "whether offset_free aims for a steady state within the bounds"},
      {"select_columns", &o.select_columns, kAtLeastZero, bank,
       "the number of nearest columns that each step uses (Select-DPC); 0 uses them all"},
      {"column_weights", &o.column_weights, kAtLeastZero, program,
       "a factor on lambda_g for each Hankel column; infinity removes the column",
       Channels::columns},
  };
}

Options tuning_options(Tuning& t) {
#define DEEPCGS_ROW(name, channels, kind, range, meaning) \
  {#name, &t.name, range, Scope::loop, meaning, Channels::channels, &TuningLayout::name},
  Options options = {DEEPCGS_TUNING_OPTIONS(DEEPCGS_ROW)};
#undef DEEPCGS_ROW
  options.push_back(
      {"constraints", &t.constraints, kAny, Scope::loop, "further linear constraints on the plan"});
  return options;
}

Options solver_options(SolverSettings& s) {
  using enum Scope;
  return {
      {"eps_abs", &s.eps_abs, kFiniteFromZero, batch, "the absolute tolerance of each residual"},
      {"eps_rel", &s.eps_rel, kFiniteFromZero, batch, "the relative tolerance of each residual"},
      {"max_iterations", &s.max_iterations, kAtLeastOne, batch,
       "the largest number of interior-point iterations in a solve"},
      {"time_limit", &s.time_limit, kAboveZero, batch, "the time limit of a solve, in seconds"},
      {"kkt_form", one_of(s.kkt_form, {"auto", "columns", "rows"}), kAny, program,
       "the reduced form of the Newton system that is factorised"},
      {"warm_start", &s.warm_start, kAny, batch,
       "whether to start each step from the last optimum"},
      {"screening", &s.screening, kAny, batch,
       "whether a warm start leaves out columns that are far from entering the optimum"},
      {"active_set", &s.active_set, kAny, batch,
       "whether to try the condensed and active-set paths first"},
      {"verbose", &s.verbose, kAny, batch,
       "whether to print the solver path and the iterations of the first instance"},
      {"accuracy", one_of(s.accuracy, {"exact", "fast"}), kAny, batch,
       "the accuracy of the steps of a closed loop; fast solves them approximately"},
      {"single_factors", &s.single_factors, kAny, batch,
       "whether a GPU factorises in single precision and refines in double precision"},
      {"backend", one_of(s.backend, {"auto", "cpu", "cuda"}), kAny, process,
       "the processor to use; auto times both and takes the faster"},
      {"threads", &s.threads, kAtLeastZero, process,
       "the number of CPU threads; 0 takes one for each core"},
  };
}

Options baseline_options(ControllerOptions& o) {
  const Scope program = Scope::program;
  KernelOptions& k = o.kernel;
  return {
      {"kernel", one_of(k.kernel, {"gaussian", "exponential", "polynomial"}), kAny, program,
       "RoKDeePC's kernel function"},
      {"kernel_width", &k.width, kFinitePositive, program, "the width of RoKDeePC's kernel"},
      {"kernel_rank",
       &k.rank,
       {1, 10000},
       program,
       "the rank of RoKDeePC's approximate kernel matrix"},
      {"kernel_gamma", &k.gamma, kFinitePositive, program,
       "the ridge that is added to RoKDeePC's kernel matrix"},
      {"lambda_k", &k.lambda_k, kFinitePositive, program,
       "RoKDeePC's penalty on the misfit of the kernel vector"},
      {"kernel_lambda_g", &k.lambda_g, kFinitePositive, program, "RoKDeePC's penalty on g"},
      {"kernel_iterations", &k.iterations, kAtLeastOne, program,
       "the number of RoKDeePC's gradient steps in each sample"},
      {"koopman_degree",
       &o.koopman.degree,
       {1, 10},
       program,
       "the highest power in Koopman MPC's lifted state"},
      {"koopman_delays", &o.koopman.delays, kAtLeastZero, program,
       "the number of earlier samples in Koopman MPC's state"},
      {"koopman_ridge", &o.koopman.ridge, kFiniteFromZero, program,
       "the ridge penalty of Koopman MPC's fit, per sample"},
  };
}

Options switching_options(Schedule& s) {
  const Scope loop = Scope::loop;
  return {
      {"hysteresis", &s.hysteresis, kFiniteFromZero, loop,
       "the distance by which a signal must pass a boundary to cause a switch", Channels::signals},
      {"band", &s.band, kFiniteFromZero, loop,
       "the half-width of the band around a boundary in which weights are blended",
       Channels::signals},
      {"blend_time", &s.blend_time, kFiniteFromZero, loop,
       "the time that a switch takes, in seconds"},
      {"reverse_dwell", &s.reverse_dwell, kFiniteFromZero, loop,
       "the time back in the old region after which a switch reverses, in seconds"},
      {"trend_hysteresis", &s.trend_hysteresis, kFraction, loop,
       "the hysteresis of the trend, as a fraction of its threshold"},
  };
}

Options controller_options(ControllerOptions& options) {
  Options all = structure_options(options);
  for (const Options& part : {deepc_options(options), tuning_options(options.tuning),
                              solver_options(options.solver), baseline_options(options)})
    all.insert(all.end(), part.begin(), part.end());
  return all;
}

bool Range::holds(double value) const {
  return (above ? value > least : value >= least) && value <= most && (!finite || is_finite(value));
}

std::string Range::describe() const {
  if (is_finite(most)) return fmt::format("from {} to {}", least, most);
  if (!is_finite(least)) return finite ? "finite" : "a number, not NaN";
  return fmt::format("{}{} {}", finite ? "finite and " : "", above ? "above" : "at least", least);
}

std::string text_of(const Option& option) {
  const Overloaded text{
      [](const Choice& choice) { return choice.names.at(choice.get(choice.value)); },
      [](Values* values) { return text_of_values(*values); },
      [](Constraints* constraints) {
        std::string all;
        for (const Constraint& own : *constraints) {
          for (const ConstraintPart& part : kConstraintParts)
            all += text_of_values(own.*part.member);
          all += fmt::format("{}{};", own.stages, own.penalty);
        }
        return all;
      },
      [](auto* value) { return fmt::format("{}", *value); }};
  return std::visit(text, option.place);
}

std::string key_of(const Options& options, Scope scope) {
  std::string key;
  for (const Option& option : options) {
    if (option.scope == scope) key += text_of(option) + "|";
  }
  return key;
}

std::vector<std::string> changed_options(ControllerOptions options,
                                         Options (*group)(ControllerOptions&)) {
  ControllerOptions usual;
  const Options given = group(options);
  const Options defaults = group(usual);
  std::vector<std::string> names;
  for (std::size_t k = 0; k < given.size(); ++k) {
    if (text_of(given[k]) != text_of(defaults[k])) names.emplace_back(given[k].name);
  }
  return names;
}

}  // namespace deepcgs::detail
