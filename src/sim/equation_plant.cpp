#include "src/sim/equation_plant.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "src/base/text.hpp"
#include "src/sim/builtin_plants.hpp"
#include "src/sim/equations/compiled.hpp"
#include "src/sim/equations/parser.hpp"

namespace deepcgs::detail {
namespace {

struct EquationsOnCpu {
  std::shared_ptr<const CompiledEquations> equations;
  double* courses = nullptr;
  void operator()(const PlantBatch& batch) const { equations->step_on_cpu(batch, courses); }
};

void validate_description(const Equations& equations) {
  if (equations.inputs.empty() || equations.outputs.empty())
    throw InputError("the plant must have at least one input and one output");
  for (const std::string& name : equations.outputs) {
    if (std::ranges::count(equations.outputs, name) > 1)
      throw InputError(fmt::format("the output {} is listed twice", excerpt(name)));
  }
  for (const auto* numbers : {&equations.parameters, &equations.initial_state}) {
    for (const auto& [name, value] : *numbers) {
      if (!is_finite(value))
        throw InputError(fmt::format("the value of {} must be finite", excerpt(name)));
    }
  }
  if (!(equations.sample_time >= 0 && is_finite(equations.sample_time)))
    throw InputError("sample_time must be finite and at least 0");
}

}  // namespace

Plant equation_plant(const Equations& equations, bool outputs_first) {
  validate_description(equations);
  const auto compiled = std::make_shared<const CompiledEquations>(equations, outputs_first);
  Plant plant;
  plant.state_names = compiled->state_names();
  plant.input_names = equations.inputs;
  plant.output_names = equations.outputs;
  plant.signal_names = equations.signals;
  for (const auto& [name, value] : equations.parameters) {
    plant.parameter_names.push_back(name);
    plant.parameters.push_back(value);
  }
  plant.initial_state.resize(plant.state_names.size());
  for (const auto& [name, value] : equations.initial_state) {
    const auto state = std::ranges::find(plant.state_names, name);
    if (state == plant.state_names.end()) {
      throw InputError(fmt::format("initial_state has \"{}\", which is not a state; {}",
                                   excerpt(name), suggest(name, plant.state_names)));
    }
    plant.initial_state[state - plant.state_names.begin()] = value;
  }
  plant.sample_time = equations.sample_time;
  plant.study_batch = ManyLanes::kWidth;
  plant.step_on_cpu = EquationsOnCpu{compiled};
  use_on_device(plant, {BuiltinStepper::kEquations});
  return plant;
}

const CompiledEquations* equations_of(const Plant& plant) {
  const auto* own = plant.step_on_cpu.target<EquationsOnCpu>();
  return own != nullptr ? own->equations.get() : nullptr;
}

bool follow_courses(Plant& plant, double* courses) {
  const CompiledEquations* equations = equations_of(plant);
  if (equations == nullptr || !equations->with_instruments()) return false;
  plant.step_on_cpu = EquationsOnCpu{equations->with_instruments(), courses};
  return true;
}

void watch_names(Plant& plant, const std::vector<std::string>& names) {
  plant.step_on_cpu = EquationsOnCpu{
      std::make_shared<const CompiledEquations>(equations_of(plant)->source(), false, names)};
}

std::vector<std::string> unread_names(const Equations& equations,
                                      const std::function<bool(const std::string&)>& watched) {
  std::vector<std::string> names = equations.signals;
  for (const auto& [name, value] : equations.parameters) names.push_back(name);
  if (names.empty()) return {};
  System system;
  parse_equations(equations, system);
  std::vector<Term> terms = system.outputs;
  for (const Bindings* group : {&system.rates, &system.successors, &system.delay_lengths}) {
    for (const auto& [slot, term] : *group) terms.push_back(term);
  }
  for (const auto& [name, term] : system.defined) {
    if (watched(name)) terms.push_back(term);
  }
  for (const Delay& delay : system.delays) terms.push_back(system.graph.variable(delay.source));
  const std::vector<int> needed = system.graph.needed_by(terms);
  std::vector<std::string> unread;
  auto slot = static_cast<int>(EquationStepper::kFirstState + system.state_names.size() +
                               equations.inputs.size());
  for (const std::string& name : names) {
    if (!std::ranges::binary_search(needed, system.graph.variable(slot++).node) && !watched(name))
      unread.push_back(name);
  }
  return unread;
}

DeviceEquations::DeviceEquations(Memory& memory, const CompiledEquations& equations, int capacity,
                                 std::span<const double> parameters, double sample_time,
                                 Plant& plant)
    : instructions_(memory, equations.listing().instructions),
      constants_(memory, equations.listing().constants),
      delays_(memory, equations.delays()),
      work_(memory, Offset{equations.listing().slots} * capacity) {
  EquationStepper stepper = equations.stepper(parameters, sample_time);
  kept_ = Buffer<double>(memory, stepper.kept_size() * capacity);
  stepper.instructions = instructions_.data();
  stepper.constants = constants_.data();
  stepper.delays = delays_.data();
  stepper.work = work_.data();
  stepper.kept = kept_.data();
  stepper.courses = plant.step_on_cpu.target<EquationsOnCpu>()->courses;
  use_on_device(plant, {.kind = BuiltinStepper::kEquations, .equations = stepper});
}

}  // namespace deepcgs::detail

deepcgs::Plant deepcgs::equation_plant(const Equations& equations) {
  return detail::equation_plant(equations, false);
}
