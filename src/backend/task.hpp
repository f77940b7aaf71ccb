#pragma once

#include <variant>

#include "kernels/control/audit.hpp"
#include "kernels/control/condensed_step.hpp"
#include "kernels/sim/loop_step.hpp"

namespace deepcgs::detail {

/// Any work outside the solver that a back end runs once for each loop. Each kind of work refers to
/// a view, which a GPU copies into the arguments of its launch.
struct Task {
  std::variant<BeginStep, SettleStep, PoseStep, FinishStep, ReopenStep, AuditStep, Actuate,
               UpdateMetrics, Observe>
      work;
};

}  // namespace deepcgs::detail
