#pragma once

#include <string>
#include <vector>

#include "deepcgs/data.hpp"

namespace deepcgs::detail {

/// Why no method could tell from these records what each input does, and what to record instead.
/// Empty if there is no such reason. `measured` flags the inputs that need not vary freely.
std::string experiment_fault(const std::vector<Record>& records, const std::vector<int>& measured);

/// A warning if the records may show a feedback controller, although that is not certain.
std::string feedback_doubt(const std::vector<Record>& records, const std::vector<int>& measured);

}  // namespace deepcgs::detail
