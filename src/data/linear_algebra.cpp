#include "src/data/linear_algebra.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <Eigen/QR>

namespace deepcgs::detail {

using Eigen::MatrixXd;

Eigensystem symmetric_eigensystem(const MatrixXd& matrix, bool with_vectors) {
  const Eigen::SelfAdjointEigenSolver<MatrixXd> solver(
      matrix, with_vectors ? Eigen::ComputeEigenvectors : Eigen::EigenvaluesOnly);
  return {solver.eigenvalues(), with_vectors ? solver.eigenvectors() : MatrixXd()};
}

bool is_semidefinite(const MatrixXd& matrix, double slack) {
  MatrixXd raised = matrix;
  for (Eigen::Index i = 0; i < matrix.rows(); ++i) {
    // A zero on the diagonal needs a zero row, and then has no bearing on the rest.
    raised(i, i) = matrix.col(i).isZero(0) ? 1 : matrix(i, i) * (1 + slack);
  }
  return Eigen::LLT<MatrixXd>(raised).info() == Eigen::Success;
}

MatrixXd solve_definite(const MatrixXd& matrix, const MatrixXd& rhs) {
  const Eigen::LLT<MatrixXd> factor(matrix);
  if (factor.info() != Eigen::Success) return MatrixXd::Constant(rhs.rows(), rhs.cols(), NAN);
  return factor.solve(rhs);
}

MatrixXd cholesky_factor(const MatrixXd& matrix) {
  const Eigen::LLT<MatrixXd> factor(matrix);
  if (factor.info() != Eigen::Success) return MatrixXd::Constant(matrix.rows(), matrix.cols(), NAN);
  return factor.matrixL();
}

MatrixXd solve_lower(const MatrixXd& lower, MatrixXd rhs) {
  lower.triangularView<Eigen::Lower>().solveInPlace(rhs);
  return rhs;
}

MatrixXd solve_lower_transposed(const MatrixXd& lower, MatrixXd rhs) {
  lower.triangularView<Eigen::Lower>().transpose().solveInPlace(rhs);
  return rhs;
}

MatrixXd row_space(const MatrixXd& rows, double least) {
  if (rows.size() == 0) return MatrixXd::Zero(rows.cols(), 0);
  const Eigen::ColPivHouseholderQR<MatrixXd> qr(rows.transpose());
  MatrixXd basis =
      MatrixXd::Identity(rows.cols(), (qr.matrixQR().diagonal().array().abs() > least).count());
  basis.applyOnTheLeft(qr.householderQ());
  return basis;
}

MatrixXd solve_least_squares(const MatrixXd& matrix, const MatrixXd& rhs) {
  constexpr double kRankShare = 1e-12;
  const MatrixXd basis = row_space(matrix, kRankShare * matrix.norm());
  if (basis.cols() == 0) return MatrixXd::Zero(matrix.cols(), rhs.cols());
  const LqFactors factors = lq_factors(product(matrix, basis).transpose());
  return product(basis,
                 solve_lower_transposed(factors.square, product(factors.basis.transpose(), rhs)));
}

MatrixXd gram_of(const MatrixXd& rows) {
  MatrixXd gram = MatrixXd::Zero(rows.rows(), rows.rows());
  gram.selfadjointView<Eigen::Lower>().rankUpdate(rows);
  return gram.selfadjointView<Eigen::Lower>();
}

MatrixXd product(const MatrixXd& left, const MatrixXd& right) { return left * right; }

MatrixXd solve_ridge(const MatrixXd& matrix, const MatrixXd& rhs, double ridge) {
  const Eigensystem system = symmetric_eigensystem(matrix, true);
  MatrixXd coordinates = product(system.vectors.transpose(), rhs);
  // A smaller share of the largest eigenvalue is its rounding error.
  constexpr double kNullShare = 1e-14;
  const double least = kNullShare * system.values.maxCoeff();
  for (Eigen::Index i = 0; i < coordinates.rows(); ++i) {
    coordinates.row(i) *= system.values[i] > least ? 1 / (system.values[i] + ridge) : 0;
  }
  return product(system.vectors, coordinates);
}

LqFactors lq_factors(const MatrixXd& wide) {
  const Eigen::Index rows = wide.rows();
  const Eigen::HouseholderQR<MatrixXd> qr(wide.transpose());
  LqFactors factors{qr.matrixQR().topRows(rows).transpose(), MatrixXd::Identity(wide.cols(), rows)};
  for (Eigen::Index j = 1; j < rows; ++j) factors.square.col(j).head(j).setZero();
  factors.basis.applyOnTheLeft(qr.householderQ());
  return factors;
}

}  // namespace deepcgs::detail
