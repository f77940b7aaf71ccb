#pragma once

// The audit of whole loops. Errors that are small in every fast step can all lie on one side, and
// only the closed loop shows what they add up to.

#include "src/sim/closed_loops.hpp"

namespace deepcgs::detail {

/// An audit's error that is worth a warning.
inline constexpr double kLargeAuditError = 0.05;
std::string large_audit_warning();

struct LoopAudit {
  Backend& backend;
  std::shared_ptr<const Program> program;
  SolverSettings settings;
  const Plant& plant;
  std::shared_ptr<const ScenarioTables> tables;
  /// The plant must see the whole batch again, in which the loops that are not audited stand idle.
  bool keeps_batch = false;

  /// Runs a few of these fast loops again, exactly and on the CPU. Where the RMSE or the input
  /// energy then differs by more than kLargeAuditError of itself, that fraction becomes the loop's
  /// audit error. Which loops are audited depends only on their `numbers` and their own outcomes.
  void operator()(std::span<const LoopStart> starts, std::span<const std::int64_t> numbers,
                  std::span<LoopOutcome> outcomes, const ClosedLoops::Observer& observer) const;
};

}  // namespace deepcgs::detail
