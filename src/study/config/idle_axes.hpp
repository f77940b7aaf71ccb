#pragma once

#include "src/study/config/grid.hpp"
#include "src/study/config/setup.hpp"

namespace deepcgs::detail {

/// Returns a warning for each swept key that changes no run, since a flat sweep could be mistaken
/// for robustness. `all_arx` says that every point's method is ARX MPC.
Names idle_axes(const Grid& grid, const Value& document, const Setup& first, bool all_arx,
                const std::set<std::string>& used_lets);

}  // namespace deepcgs::detail
