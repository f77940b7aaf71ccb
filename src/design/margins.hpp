#pragma once

#include "deepcgs/controller.hpp"

namespace deepcgs::detail {

/// Whether margins() applies to the controller. The control law must be linear while no bound is
/// active, and must track at least one output.
bool has_margins(const Controller& controller);

/// Whether the loop settles on the nominal model of each slice. This costs much less than
/// margins(). has_margins() must be true.
bool settles_on_model(const Controller& controller);

}  // namespace deepcgs::detail
