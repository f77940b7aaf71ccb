#pragma once

// The search for the least margin of each requirement, within the ranges of the drawn values. It
// covers the box with Sobol points and corners, and then refines the best by differential
// evolution, whose generations are batches and which needs no smooth margin.

#include "src/study/verify/loops.hpp"

namespace deepcgs::detail {

/// For each part of a requirement.
inline constexpr std::int64_t kLeastSearchBudget = 36;

/// What it finds is in VerifiedLoops::worst().
void search_worst_cases(VerifiedLoops& loops, std::int64_t budget);

}  // namespace deepcgs::detail
