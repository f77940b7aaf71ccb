#pragma once

// A Gaussian process on the unit cube, and NLopt's minimiser for whatever is made of it.

#include <Eigen/Core>
#include <functional>

namespace deepcgs::detail {

/// A local minimum within the box, by BOBYQA, from a first step of that fraction of its sides.
Eigen::VectorXd minimise(const std::function<double(const Eigen::VectorXd&)>& function,
                         Eigen::VectorXd start, const Eigen::VectorXd& lower,
                         const Eigen::VectorXd& upper, double step);

class Surrogate {
 public:
  /// Points are columns. Finds the likeliest length of each axis, and the noise.
  Surrogate(Eigen::MatrixXd points, Eigen::VectorXd values);

  struct Prediction {
    Eigen::VectorXd mean;
    Eigen::VectorXd deviation;
  };
  Prediction predict(const Eigen::MatrixXd& points) const;
  /// Takes its own prediction there for a result, so that the rest of a batch goes elsewhere.
  /// Returns that prediction.
  double believe(const Eigen::VectorXd& point);

 private:
  Eigen::MatrixXd kernel(const Eigen::MatrixXd& left, const Eigen::MatrixXd& right) const;
  /// Returns the negative logarithm of the likelihood, but for a constant.
  double factorise();

  Eigen::MatrixXd points_;
  double level_;
  Eigen::VectorXd values_;  ///< Less the level.
  Eigen::VectorXd lengths_;
  double noise_ = 0;  ///< As a fraction of the variance.
  double variance_ = 0;
  Eigen::MatrixXd factor_;
  Eigen::VectorXd whitened_;
};

}  // namespace deepcgs::detail
