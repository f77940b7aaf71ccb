#pragma once

#include "deepcgs/controller.hpp"

namespace deepcgs::detail {

/// Whether its input is linear in what it reads, while no bound is active, and it tracks some
/// output.
bool has_margins(const Controller& controller);

/// Whether margins() would find any, at a small part of its cost. The controller must have them.
bool settles_on_model(const Controller& controller);

}  // namespace deepcgs::detail
