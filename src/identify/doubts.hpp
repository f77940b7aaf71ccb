#pragma once

#include <string>
#include <vector>

#include "deepcgs/data.hpp"

namespace deepcgs::detail {

/// Returns the reason why no method could learn each input's effect from these records, with advice
/// on what to record instead. Returns an empty string if there is no such reason. `measured` flags
/// the inputs that need not vary freely.
std::string experiment_fault(const std::vector<Record>& records, const std::vector<int>& measured);

/// Returns a warning if the records may show a feedback controller but the evidence is not
/// conclusive, and otherwise an empty string.
std::string feedback_doubt(const std::vector<Record>& records, const std::vector<int>& measured);

}  // namespace deepcgs::detail
