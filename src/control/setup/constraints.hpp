#pragma once

// Checks a user's linear constraints, and flattens them for the kernels.

#include <string>

#include "src/options/table.hpp"

namespace deepcgs::detail {

/// Returns the largest number of constraints in any of the tunings.
int most_constraints(const std::vector<Tuning>& tunings);

/// Appends d.constraints blocks in the layout of ConstraintLayout. Blocks beyond the end of the
/// list apply at no stage. Throws OptionError for a constraint that does not fit. If the horizon is
/// 0, the stages are not checked.
void append_constraints(const Constraints& constraints, const Dimensions& d,
                        const std::string& where, std::vector<double>& flat);

}  // namespace deepcgs::detail
