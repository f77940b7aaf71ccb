#pragma once

// Compares whole fast loops with exact ones. The small errors of fast steps can all have the same
// sign, and only the closed loop shows what they add up to.

#include "src/sim/closed_loops.hpp"

namespace deepcgs::detail {

/// An audit error above this causes a warning.
inline constexpr double kLargeAuditError = 0.05;
std::string large_audit_warning();

struct LoopAudit {
  Backend& backend;
  std::shared_ptr<const Program> program;
  SolverSettings settings;
  const Plant& plant;
  std::shared_ptr<const ScenarioTables> tables;
  /// Whether the plant must see the whole batch again. The loops that are not audited are then
  /// idle.
  bool keeps_batch = false;

  /// Runs a few of these fast loops again, exactly and on the CPU. If the RMSE or the input energy
  /// has a relative difference above kLargeAuditError, the loop's audit error is raised to that
  /// difference. Which loops are audited depends only on their `numbers` and their own outcomes.
  void operator()(std::span<const LoopStart> starts, std::span<const std::int64_t> numbers,
                  std::span<LoopOutcome> outcomes, const ClosedLoops::Observer& observer) const;
};

}  // namespace deepcgs::detail
