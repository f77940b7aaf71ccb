#pragma once

// The closed loops that `selftest` and `bench` run: noisy ships that slow through a region switch.

#include "src/study/run/program_cache.hpp"

namespace deepcgs::detail {

/// The differences of an input from a reference loop's that count as right, as fractions of its
/// range. That of fast loops is the one at which an audit warns.
inline constexpr double kExactTolerance = 1e-3;
inline constexpr double kFastTolerance = 0.05;

struct ShipWorkload {
  /// The overrides change a study of the paper's size.
  explicit ShipWorkload(const std::vector<std::string>& overrides);

  std::vector<LoopStart> starts(int count, bool record) const;
  std::unique_ptr<ClosedLoops> loops(Backend& backend, int capacity) const;
  /// The loops, of which `recorded` picks those that keep their trajectories.
  LoopSet loop_set(int cpu_workers, const std::function<bool(int loop)>& recorded) const;
  /// The largest difference between two loops' inputs, as a fraction of the input's range. It
  /// covers the steps of `expected`, and is infinite if `actual` lacks some.
  double input_difference(const LoopOutcome& expected, const LoopOutcome& actual) const;

  Setup setup;
  std::shared_ptr<const Program> program;
};

/// The override that gives the paper's ship that many columns, n_g.
std::string with_columns(int columns);

/// Ships whose speeds differ, so that they meet the switch at different times.
struct UnevenBatch {
  std::vector<std::string> overrides;
  Path path;           ///< The one that most of its steps must take.
  int settling_steps;  ///< Run before the ones that count.
  int steps;

  ShipWorkload workload(const std::vector<std::string>& more) const;
};

/// For "exact", "fast" or "condensed" loops, or "single" for exact ones with single_factors.
UnevenBatch uneven_batch(const std::string& kind);

}  // namespace deepcgs::detail
