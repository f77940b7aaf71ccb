#pragma once

// The last word on a QP's status: its residuals in extended precision, from the user's own data.

#include "deepcgs/qp.hpp"

namespace deepcgs::detail {

struct QpInstance {
  const Eigen::MatrixXd& p;
  const Eigen::VectorXd& q;
  const Eigen::MatrixXd& a;
  const Eigen::VectorXd& l;
  const Eigen::VectorXd& u;
};

/// Fills in the objective and the residuals of a result that is `solved` or has stalled, and makes
/// it `solved` exactly if they are within tolerance.
void certify(const QpInstance& qp, const SolverSettings& settings, QpResult& result);

}  // namespace deepcgs::detail
