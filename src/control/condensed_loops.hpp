#pragma once

#include <span>

#include "kernels/control/control_step.hpp"
#include "src/control/condensed.hpp"

namespace deepcgs::detail {

/// The CPU's shortcut for a batch of loops with squared penalties. It takes the place of BeginStep,
/// and poses to the general solver only what the condensed programs cannot settle.
class CondensedLoops {
 public:
  CondensedLoops(const Program& program, const SolverSettings& settings, int loops);

  /// Condenses anew for each region whose tuning has changed.
  void set_tunings(std::span<const double> tunings);
  void restart();
  /// Returns whether any job is left for the general solver.
  bool begin_step(const ControlView& view, int loops);

 private:
  struct Lane {
    std::vector<double> tuning;
    std::vector<std::shared_ptr<const CondensedProgram>> slices;
    CondensedSolver solver;
  };

  const Program* program_;
  SolverSettings settings_;
  std::vector<Lane> lanes_;  ///< By loop, then region.
};

}  // namespace deepcgs::detail
