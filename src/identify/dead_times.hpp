#pragma once

// Finds dead times that are too long to be covered by raising a predictor's order.

#include "src/identify/standardised_log.hpp"

namespace deepcgs::detail {

/// The longest dead time that the log can show, in samples.
int longest_dead_time(const StandardisedLog& log);

/// Returns a dead time for each input. It is a few samples less than the estimate if that is long,
/// and otherwise zero. `log.dead_times` must be all zeros.
std::vector<int> find_dead_times(StandardisedLog log);

}  // namespace deepcgs::detail
