#pragma once

// The closed loops that `selftest` and `bench` run: noisy ships that slow through a region switch.

#include "src/study/run/program_cache.hpp"

namespace deepcgs::detail {

/// The largest accepted differences from a reference loop's input, as fractions of the input's
/// range. The tolerance for fast loops is the error at which an audit warns.
inline constexpr double kExactTolerance = 1e-3;
inline constexpr double kFastTolerance = 0.05;

struct ShipWorkload {
  /// The overrides apply to a built-in study of the paper's size.
  explicit ShipWorkload(const std::vector<std::string>& overrides);

  std::vector<LoopStart> starts(int count, bool record) const;
  std::unique_ptr<ClosedLoops> loops(Backend& backend, int capacity) const;
  /// `recorded` picks the loops that keep their trajectories.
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
  Path path;           ///< The path that most of the steps must take.
  int settling_steps;  ///< The steps that are run before the timed ones.
  int steps;

  ShipWorkload workload(const std::vector<std::string>& more) const;
};

/// `kind` is "exact", "fast", "condensed", or "single" for exact loops with single_factors.
UnevenBatch uneven_batch(const std::string& kind);

}  // namespace deepcgs::detail
