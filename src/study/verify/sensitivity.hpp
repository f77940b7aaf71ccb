#pragma once

// Sobol's indices of each metric, by Saltelli's design on scrambled Sobol points. A group of loops
// has two independent points, A and B. For each factor, it also has the point A with that factor
// taken from B.

#include "src/study/verify/loops.hpp"

namespace deepcgs::detail {

inline constexpr std::int64_t kFewestGroups = 32;

std::int64_t loops_in_group(const VerifiedLoops& loops);
/// The largest number of groups, up to `most`, whose Sobol points are evenly spread. It is at least
/// kFewestGroups.
std::int64_t balanced_groups(std::int64_t most);

/// Runs that many groups, and fills in `sensitivity` and `sensitivity_notes`.
void add_sensitivities(VerifiedLoops& loops, std::int64_t groups, Verdict& verdict);

}  // namespace deepcgs::detail
