#pragma once

// A plant's equations as terms of a graph, and the operations that formulas are made of.

#include "deepcgs/equations.hpp"
#include "kernels/sim/equations.hpp"
#include "src/sim/equations/graph.hpp"

namespace deepcgs::detail {

/// Times that differ by this fraction are equal, so that an edge on a sample is not lost to
/// rounding.
inline constexpr double kEqualTimeFraction = 1e-13;

/// Its variables are the slots of EquationStepper. EquationStepper::kElapsed carries the time.
class System {
 public:
  /// A function of time whose sign, or whose whole part, makes a formula jump or bend.
  struct Edge {
    Term function;
    bool at_whole_numbers;
  };

  /// A value that is noted in a slot, at a time within each sample.
  struct Probe {
    int slot;
    Term time;
    Term value;
  };

  Graph graph;
  std::vector<std::string> state_names;
  Bindings rates;       ///< Of the continuous states.
  Bindings successors;  ///< Of the discrete ones.
  std::vector<Term> outputs;
  std::map<std::string, Term> defined;  ///< By the lines of the form name = ...
  std::vector<Delay> delays;
  Bindings delay_lengths;  ///< They fill the delays' slots.
  std::vector<Edge> edges;
  std::vector<Probe> probes;
  std::vector<bool> continuous;  ///< By state.
  int variables = 0;             ///< The slots so far.

  Term time();
  /// The source must be a variable, and `seconds` must not change during a run.
  Term delayed(Term source, Term seconds);
  /// For less, less_equal or equal.
  Term compare(Operation operation, Term a, Term b);
  /// For min or max.
  Term extreme(Operation operation, Term a, Term b);
  Term magnitude(Term a);
  Term whole_part(Term a);
  static Term power(Term base, Term exponent);

 private:
  /// Notes an edge, if the function varies with time and with no continuous state. Returns by how
  /// much the rounding of time can then move it, and otherwise zero.
  Term note_edge(Term function, bool at_whole_numbers);
  /// Whether the node reads the time (1), and a continuous state (2).
  int dependence(int node);

  std::vector<int> dependence_;
};

}  // namespace deepcgs::detail
