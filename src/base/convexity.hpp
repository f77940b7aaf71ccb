#pragma once

// Tests whether a matrix of weights is symmetric and positive semidefinite, allowing for rounding
// errors in the matrix's own precision.

#include <Eigen/Core>
#include <optional>

namespace deepcgs::detail {

struct Convexity {
  enum Verdict {
    kConvex,
    /// Indefinite by more than rounding error, but by no more than the few digits of typed or
    /// printed figures can explain.
    kSlightlyIndefinite,
    kIndefinite,
    kAsymmetric,
  };
  Verdict verdict;
  /// The matrix after it has been symmetrised, or its diagonal raised at the level of rounding
  /// error. It is empty if the matrix needed neither repair.
  std::optional<Eigen::MatrixXd> mended{};
};

/// Classifies a finite square matrix. The matrix is taken to be in single precision if every entry
/// is exactly a float, and some entry is not a small integer.
Convexity convexity_of(const Eigen::MatrixXd& matrix);

}  // namespace deepcgs::detail
