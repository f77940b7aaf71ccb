#pragma once

#include "src/sim/equations/system.hpp"

namespace deepcgs::detail {

/// Fills an empty system. Throws InputError, with the line and the column where there are any.
void parse_equations(const Equations& equations, System& system);

}  // namespace deepcgs::detail
