#pragma once

// The closed loops that `selftest` and `bench` run: noisy ships that slow through a region switch.

#include "src/study/run/program_cache.hpp"

namespace deepcgs::cli {

struct ShipWorkload {
  /// The overrides change a study of the paper's size.
  explicit ShipWorkload(const std::vector<std::string>& overrides);

  std::vector<detail::LoopStart> starts(int count, bool record) const;
  std::unique_ptr<detail::ClosedLoops> loops(detail::Backend& backend, int capacity) const;

  detail::Setup setup;
  std::shared_ptr<const detail::Program> program;
};

/// Ships whose speeds differ, so that they meet the switch at different times.
struct UnevenBatch {
  std::vector<std::string> overrides;
  int settling_steps;  ///< Run before the ones that count.
  int steps;

  ShipWorkload workload(const std::vector<std::string>& more) const;
};

/// For "exact", "fast" or "condensed" loops.
UnevenBatch uneven_batch(const std::string& kind);

}  // namespace deepcgs::cli
