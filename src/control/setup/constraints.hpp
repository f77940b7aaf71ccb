#pragma once

// Checks a user's linear constraints, and flattens them for the kernels.

#include <string>

#include "src/options/table.hpp"

namespace deepcgs::detail {

/// The most of any of the tunings.
int most_constraints(const std::vector<Tuning>& tunings);

/// Appends d.constraints blocks, as ConstraintLayout has them. Those beyond the list apply nowhere.
/// Throws OptionError for one that does not fit. With a horizon of 0, it checks no stages.
void append_constraints(const Constraints& constraints, const Dimensions& d,
                        const std::string& where, std::vector<double>& flat);

}  // namespace deepcgs::detail
