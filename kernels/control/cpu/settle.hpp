#pragma once

#include "kernels/control/loop.hpp"

namespace deepcgs::detail {

/// SettleStep for that many loops, with vector instructions. Each loop's result is what it would be
/// alone.
void settle_on_cpu(const ControlView& view, int loops);

}  // namespace deepcgs::detail
