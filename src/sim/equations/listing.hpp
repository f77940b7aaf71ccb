#pragma once

// Turns terms of a graph into lists of instructions.

#include "src/sim/equations/graph.hpp"

namespace deepcgs::detail {

/// The slots hold first the variables, then the constants, and then the temporaries. The slot of a
/// temporary is reused after its last reading.
struct Listing {
  /// Each list assigns new values to some variables, and computes all of them from the old values.
  Listing(const Graph& graph, int variables, const std::vector<Bindings>& lists);

  std::vector<Instruction> instructions;
  /// The first instruction of each list, followed by the end of the last list.
  std::vector<int> starts{0};
  std::vector<double> constants;
  int slots = 0;
};

}  // namespace deepcgs::detail
