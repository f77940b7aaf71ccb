#pragma once

namespace deepcgs::detail {

/// A process among those of its job on one machine, which take the GPUs that they see in turn.
struct LocalRank {
  int rank = 0;
  int ranks = 1;
  /// The ranks whose GPU has the same UUID as this one's, itself included. If it is 0, all the
  /// ranks are taken to see the same GPUs.
  int sharers = 0;
};

}  // namespace deepcgs::detail
