#pragma once

#include "kernels/sim/state_space.hpp"

namespace deepcgs::detail {

/// Gives the plant this stepper, on both back ends.
void use_state_space(Plant& plant, const StateSpace& stepper);

}  // namespace deepcgs::detail
