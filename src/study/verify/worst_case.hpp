#pragma once

// The search for the least margin of each requirement, within the ranges of the drawn values. It
// covers that box with Sobol points and corners, and then refines the worst of them by differential
// evolution. This method runs each generation as a batch, and does not need a smooth margin.

#include "src/study/verify/loops.hpp"

namespace deepcgs::detail {

/// The fewest loops that the search needs for each part of a requirement.
inline constexpr std::int64_t kLeastSearchBudget = 36;

/// The results are available from VerifiedLoops::worst().
void search_worst_cases(VerifiedLoops& loops, std::int64_t budget);

}  // namespace deepcgs::detail
