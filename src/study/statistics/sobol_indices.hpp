#pragma once

// Estimators of Sobol's sensitivity indices. They take a function's values at points A and B, which
// are independent, and at points that mix the two.

#include <Eigen/Core>

#include "src/study/statistics/distributions.hpp"

namespace deepcgs::detail {

/// Returns the terms of Jansen's estimator, whose mean is the variance that involves one factor.
/// `redrawn` has the values at which only that factor is drawn again.
inline Eigen::ArrayXd total_effects(const Eigen::ArrayXd& at_a, const Eigen::ArrayXd& redrawn) {
  return (at_a - redrawn).square() / 2;
}

struct SobolIndex {
  double value;
  Interval interval;
};

class SobolEstimator {
 public:
  SobolEstimator(const Eigen::ArrayXd& at_a, const Eigen::ArrayXd& at_b);

  bool varies() const { return unit_ > 0; }
  /// Returns the first-order index by Saltelli's estimator. `mixed` has the values at A with one
  /// factor taken from B.
  SobolIndex first(const Eigen::ArrayXd& mixed) const;
  SobolIndex total(const Eigen::ArrayXd& redrawn) const;

 private:
  /// A large mean would swamp Saltelli's products, and large values would overflow the squares.
  Eigen::ArrayXd standardised(const Eigen::ArrayXd& values) const {
    return (values - mean_) / unit_;
  }
  SobolIndex share_of(const Eigen::ArrayXd& terms) const;

  double mean_;
  double unit_;
  Eigen::ArrayXd a_;
  Eigen::ArrayXd b_;
};

}  // namespace deepcgs::detail
