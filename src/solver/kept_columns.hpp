#pragma once

#include <vector>

#include "kernels/solver/path.hpp"

namespace deepcgs::detail {

/// Removes the columns that are fixed at zero from each job, so that the CPU's later paths work
/// only on the remaining columns. This path solves no job itself. It requires the row form of the
/// KKT system.
class KeptColumns final : public SolverPath {
 public:
  KeptColumns(const Shape& shape, int jobs) : lists_(Offset{jobs} * (shape.columns + 1)) {
    packed_.reserve(jobs);
  }

  /// Packs the problems and the warm starts in place, and sets Job::kept.
  bool solve(const BatchView& batch, int count) override;
  /// Expands the solutions to all their columns again. The problems stay packed.
  void review(const BatchView& batch) override;

 private:
  std::vector<int> lists_;
  std::vector<int> packed_;  ///< The indices of the jobs that have been packed.
};

}  // namespace deepcgs::detail
