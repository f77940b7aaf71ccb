#pragma once

#include "kernels/base/cuda/handles.cuh"
#include "kernels/solver/qp/launch.hpp"

namespace deepcgs::detail {

/// Queues the whole launch as one kernel, in which that many workers share the instances.
void launch_qps(const Device& device, const QpLaunch& launch, int workers);

}  // namespace deepcgs::detail
