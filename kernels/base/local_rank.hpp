#pragma once

namespace deepcgs::detail {

/// The rank of a process among the processes of its job on one machine. These processes are
/// assigned the visible GPUs in turn.
struct LocalRank {
  int rank = 0;
  int ranks = 1;
  /// The number of ranks, this one included, whose GPU has the same UUID as this rank's. If it is
  /// 0, all the ranks are assumed to see the same GPUs.
  int sharers = 0;
};

}  // namespace deepcgs::detail
