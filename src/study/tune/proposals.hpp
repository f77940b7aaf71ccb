#pragma once

// Bayesian optimisation: which settings to try next, from those that have been tried.

#include "src/study/tune/tries.hpp"

namespace deepcgs::detail {

/// The next round's, which depend on the plan and the tries alone. The first round has the study's
/// own setting, and then a Latin hypercube. Empty once the budget or the settings are used up.
std::vector<Setting> propose(const TunePlan& plan, const std::vector<Try>& tries,
                             const Setting& own);

/// By key: its share of the total effects on the surrogate of the score. Empty if it cannot be
/// told.
std::vector<double> key_effects(const TunePlan& plan, const std::vector<Try>& tries);

}  // namespace deepcgs::detail
