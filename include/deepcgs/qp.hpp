#pragma once

#include <vector>

#include "deepcgs/eigen.hpp"
#include "deepcgs/errors.hpp"
#include "deepcgs/settings.hpp"

namespace deepcgs {

/// minimise ½ xᵀP x + qᵀx subject to l ≤ A x ≤ u, for a batch of instances. Each list holds one
/// entry for every instance, or a single entry that they all share. P is symmetric and positive
/// semidefinite, and bounds may be infinite.
struct QpBatch {
  std::vector<Eigen::MatrixXd> P;
  std::vector<Eigen::VectorXd> q;
  std::vector<Eigen::MatrixXd> A;
  std::vector<Eigen::VectorXd> l;
  std::vector<Eigen::VectorXd> u;
};

struct QpResult {
  /// If the problem is unbounded: a direction with P x = 0 and qᵀx < 0 that keeps the bounds.
  Eigen::VectorXd x;
  /// P x + q + Aᵀy = 0. If the problem is infeasible: Aᵀy = 0 and uᵀy₊ + lᵀy₋ < 0.
  Eigen::VectorXd y;
  double objective = 0;
  Status status = Status::invalid_data;
  int iterations = 0;
  double primal_residual = 0;
  double dual_residual = 0;
  double gap = 0;
};

/// Sizes that do not fit throw InputError, as does a shared P that is not symmetric and
/// semidefinite. An instance with such a P of its own, or with a NaN, gets the status
/// `invalid_data`.
std::vector<QpResult> solve_qp(const QpBatch& batch, const SolverSettings& settings = {});

QpResult solve_qp(const Eigen::MatrixXd& P, const Eigen::VectorXd& q, const Eigen::MatrixXd& A,
                  const Eigen::VectorXd& l, const Eigen::VectorXd& u,
                  const SolverSettings& settings = {});

}  // namespace deepcgs
