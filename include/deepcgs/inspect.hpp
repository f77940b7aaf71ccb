#pragma once

// The types through which a Controller shows its data and its optimisation problem.

#include <vector>

#include "deepcgs/eigen.hpp"

namespace deepcgs {

/// The Hankel matrix of one region and trend, in the units of the log. The rows of each block run
/// through the channels of one sample, and then through those of the next.
struct HankelBlocks {
  /// The past inputs, which are the first t_ini samples of each window.
  Eigen::MatrixXd U_P;
  /// The past outputs.
  Eigen::MatrixXd Y_P;
  /// The future inputs, which are the last `horizon` samples of each window.
  Eigen::MatrixXd U_F;
  /// The future outputs.
  Eigen::MatrixXd Y_F;
  /// For each column, the index of the record that it comes from.
  std::vector<int> record;
  /// For each column, the row of its record at which it begins.
  std::vector<int> row;
};

/// The QP of one step: minimise ½ xᵀP x + qᵀx + constant, subject to l ≤ A x ≤ u.
///
/// x begins with g, or with the planned inputs for a method that has no g. The other variables
/// carry the products of the data with g, and the amounts by which soft bounds are exceeded.
struct StandardQp {
  /// The matrix of the quadratic cost.
  Eigen::MatrixXd P;
  /// The vector of the linear cost.
  Eigen::VectorXd q;
  /// The constraint matrix.
  Eigen::MatrixXd A;
  /// The lower bounds on A x.
  Eigen::VectorXd l;
  /// The upper bounds on A x.
  Eigen::VectorXd u;
  /// The constant term of the cost.
  double constant = 0;
};

/// The Lagrange multipliers of a plan, with a row for each sample. A multiplier is positive where
/// an upper bound is active, and negative where a lower bound is active. Raising that bound by δ,
/// in your units, lowers the objective by about δ times the multiplier.
struct Multipliers {
  /// The multipliers of u_min and u_max, with a column for each input.
  Eigen::MatrixXd u;
  /// The multipliers of du_min and du_max, with a column for each input.
  Eigen::MatrixXd du;
  /// The multipliers of y_min and y_max, with a column for each output.
  Eigen::MatrixXd y;
  /// The multipliers of Tuning::constraints, with a column for each constraint. The number of
  /// columns is that of the region with the most constraints.
  Eigen::MatrixXd constraints;
  /// The multipliers of U_P g = u_ini. They are zero for a method that has no g.
  Eigen::MatrixXd u_ini;
  /// The multipliers of Y_P g = y_ini. They are zero for a method that has no g.
  Eigen::MatrixXd y_ini;
};

}  // namespace deepcgs
