#pragma once

// One attempt at a step of the integrator, written as formulas. An attempt chooses the step size,
// takes the step, estimates its error, and accepts or rejects it.

#include "src/sim/equations/system.hpp"

namespace deepcgs::detail {

/// Returns the assignments of one attempt. `list` is EquationStepper::kExplicit, for Cash and
/// Karp's method of order five, or kImplicit, for Hairer and Wanner's Rosenbrock method RODAS of
/// order four. The assignments change only the plants that must run this list next.
Bindings attempt_of(System& system, EquationStepper::List list);

/// Returns the list of instructions that a plant must run next.
Term next_list(Term elapsed, Term stiff, Term ending);

}  // namespace deepcgs::detail
