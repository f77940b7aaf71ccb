#include "src/sim/equations/instrumented.hpp"

#include "kernels/sim/instruments.hpp"

namespace deepcgs::detail {
namespace {

/// The output of an actuator at `time` within the sample. entry(k) is entry k of its
/// ActuatorCourse.
template <class Entry>
Term actuator_output(System& system, Term time, const Entry& entry) {
  using enum ActuatorCourse::Entry;
  const Term early = system.compare(Operation::less, time, entry(kSwitch));
  const Term since = select(early, time, call(Operation::max, time - entry(kSwitch), time.like(0)));
  const Term target = select(early, entry(kBefore), entry(kAfter));
  const Term gap = select(early, entry(kEarlyGap), entry(kLateGap));
  return multiply_add(gap, call(Operation::exp, -1 * (entry(kRate) * since)), target);
}

/// Returns the actuator outputs that replace each input, and each delayed input, in the equations.
Bindings actuator_outputs(System& system, int inputs, int first_course) {
  Graph& graph = system.graph;
  const Term elapsed = graph.variable(EquationStepper::kElapsed);
  const Term sample_time = graph.variable(EquationStepper::kSampleTime);
  const std::vector<Delay> delays = system.delays;
  Bindings outputs;
  for (int c = 0; c < inputs; ++c) {
    const int input =
        EquationStepper::kFirstState + static_cast<int>(system.state_names.size()) + c;
    const auto present = [&](int k) {
      return graph.variable(first_course + course_size(c, 0) + k);
    };
    outputs[input] = actuator_output(system, elapsed, present);
    for (const Delay& delay : delays) {
      if (delay.source != input) continue;
      const Term seconds = multiply_add(system.delay_lengths.at(delay.slots), sample_time,
                                        system.delay_lengths.at(delay.fraction));
      const Term rest = graph.variable(delay.fraction);
      const Term time = select(system.compare(Operation::less, elapsed, rest),
                               elapsed - rest + sample_time, elapsed - rest);
      outputs[delay.slots + 1] = outputs[delay.slots + 2] =
          actuator_output(system, time, [&](int k) {
            return k < ActuatorCourse::kSwitch ? system.delayed(present(k), seconds) : present(k);
          });
    }
  }
  return outputs;
}

}  // namespace

void add_instruments(int inputs, System& system) {
  Graph& graph = system.graph;
  const int first_course = system.variables;
  const auto outputs = static_cast<int>(system.outputs.size());
  system.variables += course_size(inputs, outputs);
  const Bindings received = actuator_outputs(system, inputs, first_course);
  for (auto& [slot, rate] : system.rates) rate = graph.substitute({rate}, received).front();
  for (auto& [name, term] : system.defined) term = graph.substitute({term}, received).front();
  system.outputs = graph.substitute(system.outputs, received);
  for (int c = 0; c < outputs; ++c) {
    const int course = first_course + course_size(inputs, c);
    const Term rate = graph.variable(course + SensorCourse::kRate);
    const Term lagged = graph.variable(course + SensorCourse::kLagged);
    const Term time = graph.variable(course + SensorCourse::kTime);
    const Term y = system.outputs[c];
    system.rates[course + SensorCourse::kLagged] = select(rate, rate * (y - lagged), y.like(0));
    system.edges.push_back({graph.variable(EquationStepper::kElapsed) - time, false});
    system.probes.push_back({course + SensorCourse::kTaken, time, select(rate, lagged, y)});
  }
}

}  // namespace deepcgs::detail
