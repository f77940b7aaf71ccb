#pragma once

#include "kernels/control/control_step.hpp"
#include "kernels/solver/condensed/condensed_view.hpp"

namespace deepcgs::detail {

/// A batch of controllers with their condensed problems, in a GPU's memory.
struct CondensedLoops {
  /// One for each region of a switch. A third region borrows one, and starts cold each time.
  DEEPCGS_HD static int spaces_each(const Dimensions& d) { return smaller(d.regions, 2); }

  ControlView control;
  Tolerances tolerances;
  /// By loop, region and slice. Null where there is no condensed form.
  const CondensedView* const* problems = nullptr;
  CondensedSpaces spaces;
};

}  // namespace deepcgs::detail
