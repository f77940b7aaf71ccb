#pragma once

// What a Controller shows of its program.

#include <vector>

#include "deepcgs/eigen.hpp"

namespace deepcgs {

/// The data of one region and trend, as they were logged. The rows of each block run through the
/// channels of one sample, and then those of the next.
struct HankelBlocks {
  Eigen::MatrixXd U_P;
  Eigen::MatrixXd Y_P;
  Eigen::MatrixXd U_F;
  Eigen::MatrixXd Y_F;
  /// By column: the record that it comes from, and the row of that record at which it begins.
  std::vector<int> record;
  std::vector<int> row;
};

/// One step as the problem: minimise ½ xᵀP x + qᵀx + constant, subject to l ≤ A x ≤ u.
///
/// x begins with g, or with the planned inputs for a method that has no g. The other variables
/// carry the products of the data with g, and the amounts by which soft bounds are exceeded.
struct StandardQp {
  Eigen::MatrixXd P;
  Eigen::VectorXd q;
  Eigen::MatrixXd A;
  Eigen::VectorXd l;
  Eigen::VectorXd u;
  double constant = 0;
};

/// The Lagrange multipliers of a plan, with a row for each sample. One is positive where an upper
/// bound binds, and negative where a lower one does. To raise that bound by δ, in your units,
/// lowers the objective by about δ times the multiplier.
struct Multipliers {
  /// Of the bounds on the inputs, their changes and the outputs, with a column for each channel.
  Eigen::MatrixXd u;
  Eigen::MatrixXd du;
  Eigen::MatrixXd y;
  /// With a column for each constraint, of the region that has the most.
  Eigen::MatrixXd constraints;
  /// Of the matches U_P g = u_ini and Y_P g = y_ini. They are zero for a method that has no g.
  Eigen::MatrixXd u_ini;
  Eigen::MatrixXd y_ini;
};

}  // namespace deepcgs
