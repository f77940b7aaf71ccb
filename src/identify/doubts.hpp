#pragma once

#include <string>
#include <vector>

#include "deepcgs/data.hpp"

namespace deepcgs::detail {

/// Why no method could tell from these records what each input does, and what to record instead.
/// Empty if there is no such reason. `measured` flags the inputs that need not vary freely.
std::string experiment_fault(const std::vector<Record>& records, const std::vector<int>& measured);

}  // namespace deepcgs::detail
