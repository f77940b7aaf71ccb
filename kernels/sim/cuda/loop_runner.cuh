#pragma once

#include "kernels/base/cuda/handles.cuh"
#include "kernels/sim/run_ahead.hpp"

namespace deepcgs::detail {

void launch_run_ahead(const Device& device, const RunAhead& run);

}  // namespace deepcgs::detail
