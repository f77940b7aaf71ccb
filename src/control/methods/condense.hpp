#pragma once

#include "kernels/solver/stop_test.hpp"
#include "src/control/methods/qp_program.hpp"

namespace deepcgs::detail {

/// Owns a CondensedView and its arrays, in a back end's memory.
struct CondensedProblem {
  int rows;
  /// The map to the planned outputs minus their means, in the frame's units. It has a padded column
  /// for each reading, and then one for each row's negated multiplier −ν. It is in host memory, and
  /// is empty unless it was asked for.
  AlignedArray prediction;
  Buffer<int> indices;
  Buffer<double> numbers;
  Buffer<CondensedView> view;
};

/// Eliminates g from one slice's QP. Returns null if the past window is a hard constraint, λ_g is
/// zero, or the optimum is not unique.
std::shared_ptr<const CondensedProblem> condense(Memory& memory, const QpProgram& program,
                                                 int slice, const double* tuning,
                                                 const Tolerances& tolerances,
                                                 bool with_prediction);

}  // namespace deepcgs::detail
