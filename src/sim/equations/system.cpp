#include "src/sim/equations/system.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "kernels/sim/instruments.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::size_t kMostEdges = 1000;
/// Integer powers up to this exponent are computed by multiplication.
constexpr double kLargestProduct = 16;

}  // namespace

Term System::time() {
  return multiply_add(graph.variable(EquationStepper::kClock),
                      graph.variable(EquationStepper::kElapsed),
                      graph.variable(EquationStepper::kStart));
}

int System::dependence(int node) {
  while (std::ssize(dependence_) <= node) {
    const Graph::Node& next = graph[static_cast<int>(dependence_.size())];
    int flags = 0;
    if (next.kind == Graph::Node::kOperation) {
      for (const int operand : next.operands) flags |= dependence_[operand];
    } else if (next.kind == Graph::Node::kVariable) {
      const int state = next.operands[0] - EquationStepper::kFirstState;
      if (next.operands[0] == EquationStepper::kElapsed) flags = 1;
      if (state >= 0 && state < std::ssize(continuous) && continuous[state]) flags = 2;
    }
    dependence_.push_back(flags);
  }
  return dependence_[node];
}

Term System::note_edge(Term function, bool at_whole_numbers) {
  if (dependence(function.node) != 1) return graph.constant(0);
  if (edges.size() == kMostEdges) {
    throw InputError(
        fmt::format("the equations have more than the limit of {} switches in time", kMostEdges));
  }
  edges.push_back({function, at_whole_numbers});
  const Term slope = graph.differentiate({function}, EquationStepper::kStart).front();
  const Term slack = kEqualTimeFraction * call(Operation::abs, slope * time());
  return select(call(Operation::is_finite, slack), slack, graph.constant(0));
}

Term System::compare(Operation operation, Term a, Term b) {
  const Term slack = note_edge(call(Operation::subtract, a, b), false);
  if (operation == Operation::equal && !slack.is(0))
    return call(Operation::less_equal, call(Operation::abs, a - b), slack);
  return call(operation, a, operation == Operation::less ? b - slack : b + slack);
}

Term System::extreme(Operation operation, Term a, Term b) {
  note_edge(call(Operation::subtract, a, b), false);
  return call(operation, a, b);
}

Term System::magnitude(Term a) {
  note_edge(a, false);
  return call(Operation::abs, a);
}

Term System::whole_part(Term a) {
  note_edge(a, true);
  // As in a waveform, a value within rounding error below a whole number counts as that number.
  const Term size = call(Operation::max, call(Operation::abs, a), a.like(1));
  const Term slack = call(Operation::min, kEqualTimeFraction * size, a.like(0.25));
  return call(Operation::floor, a + slack);
}

Term System::power(Term base, Term exponent) {
  if (exponent.is(0.5)) return call(Operation::sqrt, base);
  const double whole = exponent.constant().value_or(0);
  if (whole == 0 || whole != std::round(whole) || std::abs(whole) > kLargestProduct)
    return call(Operation::pow, base, exponent);
  Term product = base.like(1);
  for (auto bits = static_cast<int>(std::abs(whole)); bits > 0; bits /= 2) {
    if (bits % 2 == 1) product = product * base;
    base = base * base;
  }
  return whole > 0 ? product : call(Operation::divide, base.like(1), product);
}

Term System::delayed(Term source, Term seconds) {
  const int slot = graph[source.node].operands[0];
  const Delay delay{slot, slot < EquationStepper::kFirstState + std::ssize(state_names), variables,
                    variables + 3};
  variables += 4;
  delays.push_back(delay);
  const Term sample_time = graph.variable(EquationStepper::kSampleTime);
  const Term samples = call(Operation::divide, seconds, sample_time);
  const Term whole = call(Operation::floor, samples + kWholeSampleFraction);
  const Term rest = call(Operation::subtract, samples, whole);
  delay_lengths[delay.slots] = whole;
  delay_lengths[delay.fraction] =
      select(call(Operation::less, rest, rest.like(kWholeSampleFraction)), rest.like(0),
             rest * sample_time);
  const Term early = compare(Operation::less, graph.variable(EquationStepper::kElapsed),
                             graph.variable(delay.fraction));
  return select(early, graph.variable(delay.slots + 2), graph.variable(delay.slots + 1));
}

}  // namespace deepcgs::detail
