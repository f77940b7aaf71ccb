#pragma once

// One attempt at a step of the integrator, as formulas. It chooses the step, makes it, judges its
// error, and keeps it or not.

#include "src/sim/equations/system.hpp"

namespace deepcgs::detail {

/// For EquationStepper::kExplicit, which is Cash and Karp's method of order five, or kImplicit,
/// which is Hairer and Wanner's Rosenbrock method RODAS of order four. It changes only the plants
/// that want that list.
Bindings attempt_of(System& system, EquationStepper::List list);

/// The list that a plant wants next.
Term next_list(Term elapsed, Term stiff, Term ending);

}  // namespace deepcgs::detail
