#pragma once

#include "kernels/control/loop.hpp"

namespace deepcgs::detail {

/// Runs SettleStep on the first `loops` loops, with vector instructions. Each loop gets the same
/// result as it would alone.
void settle_on_cpu(const ControlView& view, int loops);

}  // namespace deepcgs::detail
