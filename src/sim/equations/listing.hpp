#pragma once

// Turns terms of a graph into lists of instructions.

#include "src/sim/equations/graph.hpp"

namespace deepcgs::detail {

/// The slots are the variables, then the constants, and then those that hold a value only until
/// its last reading.
struct Listing {
  /// Each list gives those variables new values, all from the old ones.
  Listing(const Graph& graph, int variables, const std::vector<Bindings>& lists);

  std::vector<Instruction> instructions;
  std::vector<int> starts{0};  ///< Of each list, and of the end.
  std::vector<double> constants;
  int slots = 0;
};

}  // namespace deepcgs::detail
