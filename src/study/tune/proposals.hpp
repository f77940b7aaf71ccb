#pragma once

// Bayesian optimisation: which settings to try next, from those that have been tried.

#include "src/study/tune/tries.hpp"

namespace deepcgs::detail {

/// Returns the settings of the next round, which depend only on the plan and the tries. The first
/// round has the study's own setting, followed by a Latin hypercube. The result is empty once the
/// budget is spent or no new setting is left.
std::vector<Setting> propose(const TunePlan& plan, const std::vector<Try>& tries,
                             const Setting& own);

/// Returns each key's total effect on the surrogate model of the score, scaled so that the effects
/// sum to 1. The result is empty if there are too few tries, or if the score does not vary.
std::vector<double> key_effects(const TunePlan& plan, const std::vector<Try>& tries);

}  // namespace deepcgs::detail
