#pragma once

#include "src/study/config/grid.hpp"
#include "src/study/config/setup.hpp"

namespace deepcgs::detail {

/// A warning for each swept key that changes no run, since a flat sweep would pass for robustness.
/// `all_arx` says that every point's method is ARX MPC.
Names idle_axes(const Grid& grid, const Value& document, const Setup& first, bool all_arx,
                const std::set<std::string>& used_lets);

}  // namespace deepcgs::detail
