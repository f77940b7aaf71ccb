#pragma once

// Whether a matrix of weights is symmetric and semidefinite, up to the rounding of its own
// precision.

#include <Eigen/Core>
#include <optional>

namespace deepcgs::detail {

struct Convexity {
  enum Verdict {
    kConvex,
    /// Beyond rounding, but no further than figures that were typed or printed can be.
    kSlightlyIndefinite,
    kIndefinite,
    kAsymmetric,
  };
  Verdict verdict;
  /// Symmetric, and raised on its diagonal by no more than the rounding. Only if it needed that.
  std::optional<Eigen::MatrixXd> mended{};
};

/// For a finite square matrix. Its precision is single if every entry is a float, and some have
/// been rounded.
Convexity convexity_of(const Eigen::MatrixXd& matrix);

}  // namespace deepcgs::detail
