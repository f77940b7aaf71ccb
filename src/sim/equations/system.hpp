#pragma once

// A plant's equations as terms of a graph, and the operations that formulas are made of.

#include "deepcgs/equations.hpp"
#include "kernels/sim/equations.hpp"
#include "src/sim/equations/graph.hpp"

namespace deepcgs::detail {

/// Times that differ by this fraction are equal, so that an edge on a sample is not lost to
/// rounding.
inline constexpr double kEqualTimeFraction = 1e-13;

/// The variables of a system are the slots of EquationStepper. EquationStepper::kElapsed holds the
/// time since the start of the sample.
class System {
 public:
  /// A function of time that makes a formula jump or bend when its sign or its whole part changes.
  struct Edge {
    Term function;
    bool at_whole_numbers;
  };

  /// A value that is stored in a slot at a given time within each sample.
  struct Probe {
    int slot;
    Term time;
    Term value;
  };

  Graph graph;
  std::vector<std::string> state_names;
  Bindings rates;       ///< The derivatives of the continuous states.
  Bindings successors;  ///< The next values of the discrete states.
  std::vector<Term> outputs;
  std::map<std::string, Term> defined;  ///< The names that lines of the form name = ... define.
  std::vector<Delay> delays;
  Bindings delay_lengths;  ///< The formulas for each delay's whole samples and remaining seconds.
  std::vector<Edge> edges;
  std::vector<Probe> probes;
  std::vector<bool> continuous;  ///< Whether each state is continuous.
  int variables = 0;             ///< The number of slots assigned so far.

  Term time();
  /// The source must be a variable, and `seconds` must not change during a run.
  Term delayed(Term source, Term seconds);
  /// The operation must be less, less_equal or equal.
  Term compare(Operation operation, Term a, Term b);
  /// The operation must be min or max.
  Term extreme(Operation operation, Term a, Term b);
  Term magnitude(Term a);
  Term whole_part(Term a);
  static Term power(Term base, Term exponent);

 private:
  /// Records an edge if the function depends on time and on no continuous state, and returns how
  /// much the rounding of time can change the function. Returns zero for any other function.
  Term note_edge(Term function, bool at_whole_numbers);
  /// Returns flags: 1 if the node depends on time, and 2 if it depends on a continuous state.
  int dependence(int node);

  std::vector<int> dependence_;
};

}  // namespace deepcgs::detail
