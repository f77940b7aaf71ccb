#pragma once

// Finds dead times that are too long to leave to a predictor's order.

#include "src/identify/standardised_log.hpp"

namespace deepcgs::detail {

/// The longest dead time that the log can show, in samples.
int longest_dead_time(const StandardisedLog& log);

/// By input, some samples less than its dead time if that is long, and otherwise zero. The log's
/// own must be zero.
std::vector<int> find_dead_times(StandardisedLog log);

}  // namespace deepcgs::detail
