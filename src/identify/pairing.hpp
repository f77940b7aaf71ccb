#pragma once

#include <string>
#include <vector>

#include "deepcgs/data.hpp"

namespace deepcgs::detail {

/// The warning for outputs that seem one row late. A plant with one sample of dead time gives the
/// same evidence.
inline constexpr const char* kLateOutputsDoubt =
    "no output answers the input of its own row, but they answer that of the row before. If the "
    "log holds u(k) with y(k), as most do, use output_shift 1. If the plant has a sample of dead "
    "time, ignore this";

/// Returns a warning if the outputs seem to respond to the inputs of a different row, and otherwise
/// an empty string.
std::string pairing_doubt(const std::vector<Record>& records);

}  // namespace deepcgs::detail
