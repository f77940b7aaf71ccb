#pragma once

// Decides a QP's final status from its residuals, which are computed in extended precision from the
// user's own data.

#include "deepcgs/qp.hpp"

namespace deepcgs::detail {

struct QpInstance {
  const Eigen::MatrixXd& p;
  const Eigen::VectorXd& q;
  const Eigen::MatrixXd& a;
  const Eigen::VectorXd& l;
  const Eigen::VectorXd& u;
};

/// Fills in the objective and the residuals of a result that is `solved` or has stalled. The status
/// becomes `solved` if and only if the residuals are within tolerance.
void certify(const QpInstance& qp, const SolverSettings& settings, QpResult& result);

}  // namespace deepcgs::detail
