#pragma once

namespace deepcgs::detail {

/// A process among those of its job on one machine, which take the GPUs in turn.
struct Seat {
  int rank = 0;
  int ranks = 1;
};

}  // namespace deepcgs::detail
