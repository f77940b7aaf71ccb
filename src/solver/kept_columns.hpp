#pragma once

#include <vector>

#include "kernels/solver/path.hpp"

namespace deepcgs::detail {

/// Takes the columns that are held at zero out of each job, so that the later paths of a CPU cost
/// only what its other columns do. It settles nothing. The row form is needed.
class KeptColumns final : public SolverPath {
 public:
  KeptColumns(const Shape& shape, int jobs) : lists_(Offset{jobs} * (shape.columns + 1)) {
    packed_.reserve(jobs);
  }

  /// Packs the problems and the warm starts in place, and sets Job::kept.
  bool solve(const BatchView& batch, int count) override;
  /// Gives the solutions all their columns again. The problems stay packed.
  void review(const BatchView& batch) override;

 private:
  std::vector<int> lists_;
  std::vector<int> packed_;  ///< The jobs that have been.
};

}  // namespace deepcgs::detail
