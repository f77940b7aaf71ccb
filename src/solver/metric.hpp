#pragma once

// Chooses the splitting's constants ρ from the data, and makes its shared matrix.

#include <optional>
#include <vector>

#include "kernels/solver/matrix_set.hpp"
#include "kernels/solver/splitting/splitting_job.hpp"

namespace deepcgs::detail {

struct Metric {
  MetricView view;               ///< Without its pointers.
  std::vector<float> projector;  ///< V, by columns.
  std::vector<float> arrays;
};

/// `typical` has the penalties that ρ is to suit. `stiffest` has the W to build in, which must be
/// at least that of every instance. `affine` says that a row holds Σg at 1. Empty if V cannot be
/// made to single precision.
std::optional<Metric> make_metric(const Shape& shape, const ScaledMatrix& matrix,
                                  const Problem& typical, const Problem& stiffest,
                                  bool affine = false);

}  // namespace deepcgs::detail
