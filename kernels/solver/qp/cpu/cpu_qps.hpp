#pragma once

#include "kernels/solver/qp/launch.hpp"

namespace deepcgs::detail {

/// Takes the launch's instances from `first` to `last` on the calling thread, with that worker's
/// scratch. `first` is a multiple of the launch's width.
void run_qps_on_cpu(const QpLaunch& launch, int worker, int first, int last);

}  // namespace deepcgs::detail
