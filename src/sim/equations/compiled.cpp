#include "src/sim/equations/compiled.hpp"

#include <algorithm>

#include "kernels/base/aligned_array.hpp"
#include "kernels/base/interrupt.hpp"
#include "kernels/sim/instruments.hpp"
#include "src/sim/equations/instrumented.hpp"
#include "src/sim/equations/integrator.hpp"
#include "src/sim/equations/parser.hpp"

namespace deepcgs::detail {
namespace {

/// Returns a plant's new ending, which is kPlantNan if the plant still runs and a value is NaN.
Term ending_after(Graph& graph, const std::vector<Term>& values) {
  Term sizes = graph.constant(0);
  for (const Term value : values) sizes = sizes + call(Operation::abs, value);
  const Term ending = graph.variable(EquationStepper::kEnding);
  const Term defined = call(Operation::is_finite, call(Operation::min, sizes, sizes.like(1)));
  return select(ending, ending, select(defined, ending.like(kRunning), ending.like(kPlantNan)));
}

/// Builds the assignments of each EquationStepper::List. The next value of a discrete state is
/// computed at the start of the sample, and replaces the state at the end.
std::vector<Bindings> lists_of(System& system, int first_output, bool outputs_first) {
  using Slots = EquationStepper;
  Graph& graph = system.graph;
  const Term zero = graph.constant(0);
  const auto at_start = [&](Term term) {
    return graph.substitute({term}, {{Slots::kElapsed, zero}}).front();
  };
  Bindings begin = {
      {Slots::kElapsed, zero},
      {Slots::kAttempts, zero},
      {Slots::kWanted, system.rates.empty() ? graph.constant(Slots::kAdvance)
                                            : next_list(zero, graph.variable(Slots::kStiff),
                                                        graph.variable(Slots::kEnding))}};
  for (const System::Probe& probe : system.probes) begin[probe.slot] = at_start(probe.value);
  Bindings advance = {{Slots::kElapsed, graph.variable(Slots::kSampleTime)}};
  std::vector<Term> checked;
  for (const auto& [slot, successor] : system.successors) {
    begin[system.variables] = at_start(successor);
    advance[slot] = graph.variable(system.variables++);
    checked.push_back(graph.variable(slot));
  }
  Bindings finish;
  for (int slot = first_output; const Term output : system.outputs) {
    (outputs_first ? begin : finish)[slot] = outputs_first ? at_start(output) : output;
    checked.push_back(outputs_first ? graph.variable(slot) : output);
    ++slot;
  }
  finish[Slots::kEnding] = ending_after(graph, checked);
  return {system.delay_lengths,
          begin,
          attempt_of(system, Slots::kExplicit),
          attempt_of(system, Slots::kImplicit),
          advance,
          finish};
}

/// What a batch keeps from one sample to the next.
struct HostWorkspace {
  EquationStepper stepper;
  AlignedArray slots;
  std::vector<double> kept;

  HostWorkspace(const EquationStepper& blank, int count)
      : stepper(blank),
        slots(Offset{blank.slots} * ManyLanes::kWidth),
        kept(count * blank.kept_size()) {
    stepper.kept = kept.data();
    stepper.load_constants(ManyLanes{slots.data(), ManyLanes::kWidth});
  }
};

}  // namespace

CompiledEquations::CompiledEquations(const Equations& equations, bool outputs_first,
                                     std::vector<std::string> watched, bool instrumented)
    : source_(equations), watched_(std::move(watched)) {
  System system;
  parse_equations(equations, system);
  is_discrete_ = outputs_first || (system.rates.empty() && !system.successors.empty());
  if (instrumented) {
    const auto inputs = static_cast<int>(equations.inputs.size());
    first_course_ = system.variables;
    course_count_ = course_size(inputs, static_cast<int>(equations.outputs.size()));
    add_instruments(inputs, system);
  }
  state_names_ = system.state_names;
  delays_ = system.delays;
  first_parameter_ = static_cast<int>(EquationStepper::kFirstState + state_names_.size() +
                                      equations.inputs.size() + equations.signals.size());
  outputs_ = static_cast<int>(equations.outputs.size());
  parameters_ = static_cast<int>(equations.parameters.size());
  std::vector<Bindings> lists = lists_of(system, first_parameter_ + parameters_, outputs_first);
  for (const auto& [name, term] : system.defined) {
    if (!outputs_first) defined_names_.push_back(name);
  }
  for (const std::string& name : watched_)
    lists[EquationStepper::kFinish][system.variables++] = system.defined.at(name);
  variables_ = system.variables;
  listing_.emplace(system.graph, variables_, lists);
}

std::shared_ptr<const CompiledEquations> CompiledEquations::with_instruments() const {
  if (is_discrete_) return nullptr;
  std::call_once(instrumenting_, [&] {
    instrumented_ = std::make_shared<CompiledEquations>(source_, false, watched_, true);
  });
  return instrumented_;
}

EquationStepper CompiledEquations::stepper(std::span<const double> parameters,
                                           double sample_time) const {
  const Listing& own = listing();
  EquationStepper made{own.instructions.data(),
                       {},
                       own.constants.data(),
                       variables_,
                       static_cast<int>(own.constants.size()),
                       delays_.data(),
                       static_cast<int>(delays_.size()),
                       own.slots};
  std::ranges::copy(own.starts, made.list_starts);
  made.first_course = first_course_;
  made.course_count = course_count_;
  made.watched_count = static_cast<int>(watched_.size());
  made.first_watched = variables_ - made.watched_count;
  if (delays_.empty()) return made;
  std::vector<double> slots(own.slots);
  const OneLane lane{slots.data(), 1};
  made.load_constants(lane);
  slots[EquationStepper::kSampleTime] = sample_time;
  made.history = 2;
  do {
    std::ranges::copy(parameters.first(parameters_), slots.begin() + first_parameter_);
    made.run(EquationStepper::kMeasureDelays, lane);
    for (const Delay& delay : delays_) {
      if (const double samples = slots[delay.slots]; samples >= 0 && samples <= kMostDelaySamples)
        made.history = std::max(made.history, static_cast<int>(samples) + 2);
    }
    parameters = parameters.subspan(parameters_);
  } while (!parameters.empty());
  return made;
}

void CompiledEquations::require_sizes(const PlantBatch& batch) const {
  if (batch.states != std::ssize(state_names_) || batch.parameters != parameters_ ||
      EquationStepper::kFirstState + batch.states + batch.inputs != first_parameter_ ||
      batch.outputs != outputs_)
    throw InputError("the plant's channels or parameters are no longer those of its equations");
}

void CompiledEquations::step_on_cpu(const PlantBatch& batch, double* courses) const {
  require_sizes(batch);
  std::shared_ptr<void> brief;
  std::shared_ptr<void>& own = batch.own_state != nullptr ? *batch.own_state : brief;
  if (!own || batch.starting) {
    const std::span parameters(batch.parameter_values, Offset{batch.count} * parameters_);
    own = std::make_shared<HostWorkspace>(stepper(parameters, batch.sample_time), batch.count);
  }
  auto& workspace = *static_cast<HostWorkspace*>(own.get());
  workspace.stepper.courses = courses;
  for (int first = 0; first < batch.count; first += ManyLanes::kWidth) {
    if (first > 0) poll_interrupt();
    workspace.stepper.advance(
        batch, first,
        ManyLanes{workspace.slots.data(), std::min(ManyLanes::kWidth, batch.count - first)});
  }
}

}  // namespace deepcgs::detail
