#pragma once

#include <string>
#include <vector>

#include "deepcgs/data.hpp"

namespace deepcgs::detail {

/// A sample of dead time looks the same.
inline constexpr const char* kLateOutputsDoubt =
    "no output answers the input of its own row, but they answer that of the row before. If the "
    "log holds u(k) with y(k), as most do, use output_shift 1. If the plant has a sample of dead "
    "time, ignore this";

/// A warning if the outputs seem to answer the inputs of another row than their own; else empty.
std::string pairing_doubt(const std::vector<Record>& records);

}  // namespace deepcgs::detail
