#pragma once

// With squared penalties and fixed weights, g can be eliminated once. The rows z that matter are
// then affine in a frame's readings, and in their own multipliers: z = gain · readings − M ν.

#include "kernels/control/layout.hpp"
#include "kernels/solver/condensed/dual_active_set.hpp"

namespace deepcgs::detail {

/// One condensed problem. Its last rows have no bounds, and are the first sample of each output.
struct CondensedView {
  Compliance compliance;
  RowBounds bounds;
  const double* gain;
  const int* gain_starts;  ///< Where each of its columns begins.
  const int* rows;         ///< The row of A that each of the other rows stands for.
  const int* moving;       ///< The rows whose bounds depend on the frame.
  int moving_count;
};

/// The condensed problems of a batch of loops, and their workspaces.
struct CondensedLoops {
  struct Header {
    const CondensedView* problem;  ///< The one that the workspace was last used for, if any.
    int region;
    ActiveSpace::Header space;
  };
  /// A loop has a workspace for each region of a switch. A third region borrows one of them.
  DEEPCGS_HD static int spaces_each(const Dimensions& d) { return smaller(d.regions, 2); }

  /// By loop, region and slice. An entry is null where there is no condensed form.
  const CondensedView* const* problems = nullptr;
  int height = 0;  ///< The most rows of any problem, padded.
  Header* headers = nullptr;
  double* numbers = nullptr;  ///< Each workspace begins with its lower and its upper bounds.
  int* lists = nullptr;

  DEEPCGS_HD Offset numbers_each() const {
    return 2 * height + ActiveSpace::numbers(height, height);
  }
  DEEPCGS_HD Offset lists_each() const { return ActiveSpace::indices(height, height); }
};

}  // namespace deepcgs::detail
