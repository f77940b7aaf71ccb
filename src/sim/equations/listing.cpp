#include "src/sim/equations/listing.hpp"

#include <algorithm>
#include <limits>

namespace deepcgs::detail {
namespace {

std::vector<Term> terms_of(const Bindings& list) {
  std::vector<Term> terms;
  for (const auto& [slot, term] : list) terms.push_back(term);
  return terms;
}

/// Appends the instructions of one list, and returns one past the last slot that they use. `places`
/// holds the slots of the constants, and `end` is the first free slot.
int append(const Graph& graph, const Bindings& list, std::unordered_map<int, int> places, int end,
           std::vector<Instruction>& instructions) {
  const int first_own = end;
  const std::vector<int> nodes = graph.needed_by(terms_of(list));
  std::unordered_map<int, int> last_reader;
  for (const int node : nodes) {
    if (graph[node].kind != Graph::Node::kOperation) continue;
    for (const int operand : graph[node].operands) last_reader[operand] = node;
  }
  for (const auto& [slot, term] : list) last_reader[term.node] = std::numeric_limits<int>::max();

  std::vector<int> spare;
  for (const int index : nodes) {
    const Graph::Node& node = graph[index];
    if (node.kind == Graph::Node::kVariable) places[index] = node.operands[0];
    if (node.kind != Graph::Node::kOperation) continue;
    if (spare.empty()) spare.push_back(end++);
    places[index] = spare.back();
    spare.pop_back();
    const auto [a, b, c] = node.operands;
    instructions.push_back({node.operation, places[index], places[a], places[b], places[c]});
    for (const int operand : node.operands) {
      if (last_reader[operand] != index || places[operand] < first_own) continue;
      spare.push_back(places[operand]);
      last_reader[operand] = -1;
    }
  }

  const auto copy = [&](int to, int from) {
    instructions.push_back({Operation::copy, to, from, from, from});
  };
  // A variable whose value goes to another variable must be read before it is overwritten.
  for (const auto& [slot, term] : list) {
    if (int& place = places[term.node]; list.contains(place)) {
      copy(end, place);
      place = end++;
    }
  }
  for (const auto& [slot, term] : list) copy(slot, places[term.node]);
  return end;
}

}  // namespace

Listing::Listing(const Graph& graph, int variables, const std::vector<Bindings>& lists) {
  std::unordered_map<int, int> places;
  for (const Bindings& list : lists) {
    for (const int node : graph.needed_by(terms_of(list))) {
      if (graph[node].kind == Graph::Node::kConstant &&
          places.try_emplace(node, variables + constants.size()).second)
        constants.push_back(graph[node].value);
    }
  }
  const int first_own = variables + static_cast<int>(constants.size());
  for (const Bindings& list : lists) {
    slots = std::max(slots, append(graph, list, places, first_own, instructions));
    starts.push_back(static_cast<int>(instructions.size()));
  }
}

}  // namespace deepcgs::detail
