#pragma once

// A Gaussian process on the unit cube, and a minimiser from NLopt for the functions derived from
// it.

#include <Eigen/Core>
#include <functional>

namespace deepcgs::detail {

/// Finds a local minimum within the box by BOBYQA, or by Subplex in one dimension. `step` is the
/// first step, as a fraction of the box's sides.
Eigen::VectorXd minimise(const std::function<double(const Eigen::VectorXd&)>& function,
                         Eigen::VectorXd start, const Eigen::VectorXd& lower,
                         const Eigen::VectorXd& upper, double step);

class Surrogate {
 public:
  /// Each column of `points` is a point. Fits the most probable length scale of each axis, and the
  /// noise.
  Surrogate(Eigen::MatrixXd points, Eigen::VectorXd values);

  struct Prediction {
    Eigen::VectorXd mean;
    Eigen::VectorXd deviation;
  };
  Prediction predict(const Eigen::MatrixXd& points) const;
  /// Adds the prediction at `point` as if it were a result, so that the rest of a batch goes
  /// elsewhere (the kriging believer). Returns that prediction.
  double believe(const Eigen::VectorXd& point);

 private:
  Eigen::MatrixXd kernel(const Eigen::MatrixXd& left, const Eigen::MatrixXd& right) const;
  /// Returns the negative log-likelihood, up to a constant.
  double factorise();

  Eigen::MatrixXd points_;
  double level_;
  Eigen::VectorXd values_;  ///< The values minus level_.
  Eigen::VectorXd lengths_;
  double noise_ = 0;  ///< The variance of the noise, as a fraction of variance_.
  double variance_ = 0;
  Eigen::MatrixXd factor_;
  Eigen::VectorXd whitened_;
};

}  // namespace deepcgs::detail
