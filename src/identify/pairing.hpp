#pragma once

#include <string>
#include <vector>

#include "deepcgs/data.hpp"

namespace deepcgs::detail {

/// A warning if the outputs seem to answer the inputs of another row than their own; else empty.
std::string pairing_doubt(const std::vector<Record>& records);

}  // namespace deepcgs::detail
