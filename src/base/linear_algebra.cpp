#include "src/base/linear_algebra.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <Eigen/LU>
#include <Eigen/QR>
#include <algorithm>
#include <vector>

#include "kernels/base/interrupt.hpp"

namespace deepcgs::detail {

using Eigen::MatrixXd;

namespace {

/// The number of multiply-adds between two checks for an interrupt. They take a fraction of a
/// second.
constexpr double kWorkBetweenPolls = 1e9;

/// Splits the columns into panels and calls work(first, count) on each, checking for an interrupt
/// in between. One column costs `each` multiply-adds.
template <class Work>
void in_panels(Eigen::Index columns, Eigen::Index each, const Work& work) {
  const auto width =
      static_cast<Eigen::Index>(kWorkBetweenPolls / static_cast<double>(each + 1)) + 1;
  for (Eigen::Index first = 0; first < columns; first += width) {
    poll_interrupt();
    work(first, std::min(width, columns - first));
  }
}

/// Eigen's reduction to tridiagonal form cannot be interrupted, so a large matrix is reduced here.
Eigen::VectorXd large_eigenvalues(MatrixXd matrix) {
  const Eigen::Index n = matrix.rows();
  const double scale = std::max(matrix.cwiseAbs().maxCoeff(), 1e-300);
  matrix /= scale;
  Eigen::VectorXd below(n - 1);
  for (Eigen::Index k = 0; k + 1 < n; ++k) {
    poll_interrupt();
    auto v = matrix.col(k).tail(n - k - 1);
    double tau = 0;
    v.makeHouseholderInPlace(tau, below[k]);
    v[0] = 1;
    auto rest = matrix.bottomRightCorner(v.size(), v.size()).selfadjointView<Eigen::Lower>();
    // (I − τvvᵀ) A (I − τvvᵀ) = A − vwᵀ − wvᵀ.
    Eigen::VectorXd w = rest * (tau * v);
    w -= 0.5 * tau * w.dot(v) * v;
    rest.rankUpdate(v, w, -1);
  }
  return scale * Eigen::SelfAdjointEigenSolver<MatrixXd>()
                     .computeFromTridiagonal(matrix.diagonal(), below, Eigen::EigenvaluesOnly)
                     .eigenvalues();
}

}  // namespace

Eigensystem symmetric_eigensystem(const MatrixXd& matrix, bool with_vectors) {
  if (!with_vectors && std::pow(matrix.rows(), 3) > kWorkBetweenPolls)
    return {large_eigenvalues(matrix), {}};
  const Eigen::SelfAdjointEigenSolver<MatrixXd> solver(
      matrix, with_vectors ? Eigen::ComputeEigenvectors : Eigen::EigenvaluesOnly);
  return {solver.eigenvalues(), with_vectors ? solver.eigenvectors() : MatrixXd()};
}

bool is_semidefinite(const MatrixXd& matrix, double slack) {
  MatrixXd raised = matrix;
  for (Eigen::Index i = 0; i < matrix.rows(); ++i) {
    // In a semidefinite matrix, a zero on the diagonal implies a zero row. Such a row does not
    // affect the others, so it gets a pivot of 1.
    raised(i, i) = matrix.col(i).isZero(0) ? 1 : matrix(i, i) * (1 + slack);
  }
  return Eigen::LLT<MatrixXd>(raised).info() == Eigen::Success;
}

MatrixXd solve_square(const MatrixXd& matrix, const MatrixXd& rhs) {
  return matrix.partialPivLu().solve(rhs);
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
  // Householder QR with column pivoting. It stops when no remaining column is longer than `least`.
  MatrixXd qr = rows.transpose();
  Eigen::VectorXd lengths = qr.colwise().norm();
  Eigen::VectorXd taus(std::min(qr.rows(), qr.cols()));
  Eigen::Index rank = 0;
  for (Eigen::Index pivot = 0;
       rank < taus.size() && lengths.tail(qr.cols() - rank).maxCoeff(&pivot) > least; ++rank) {
    poll_interrupt();
    qr.col(rank).swap(qr.col(rank + pivot));
    auto v = qr.col(rank).tail(qr.rows() - rank);
    double diagonal = 0;
    v.makeHouseholderInPlace(taus[rank], diagonal);
    v[0] = 1;
    for (Eigen::Index j = rank + 1; j < qr.cols(); ++j) {
      auto column = qr.col(j).tail(v.size());
      column -= taus[rank] * v.dot(column) * v;
      lengths[j] = column.tail(v.size() - 1).norm();
    }
  }
  MatrixXd basis = MatrixXd::Identity(qr.rows(), rank);
  in_panels(rank, 2 * qr.rows() * rank, [&](Eigen::Index first, Eigen::Index count) {
    // The later reflections leave these columns of the identity alone.
    basis.middleCols(first, count)
        .applyOnTheLeft(Eigen::householderSequence(qr, taus).setLength(first + count));
  });
  return basis;
}

MatrixXd solve_least_squares(const MatrixXd& matrix, const MatrixXd& rhs) {
  constexpr double kRankFraction = 1e-12;
  return Eigen::CompleteOrthogonalDecomposition<MatrixXd>()
      .setThreshold(kRankFraction)
      .compute(matrix)
      .solve(rhs);
}

MatrixXd gram_of(const MatrixXd& rows) {
  MatrixXd gram = MatrixXd::Zero(rows.rows(), rows.rows());
  in_panels(rows.cols(), gram.size() / 2, [&](Eigen::Index first, Eigen::Index count) {
    gram.selfadjointView<Eigen::Lower>().rankUpdate(rows.middleCols(first, count));
  });
  return gram.selfadjointView<Eigen::Lower>();
}

MatrixXd product(const MatrixXd& left, const MatrixXd& right) {
  MatrixXd result(left.rows(), right.cols());
  in_panels(right.cols(), left.size(), [&](Eigen::Index first, Eigen::Index count) {
    result.middleCols(first, count).noalias() = left * right.middleCols(first, count);
  });
  return result;
}

MatrixXd solve_ridge(const MatrixXd& matrix, const MatrixXd& rhs, double ridge) {
  const Eigensystem system = symmetric_eigensystem(matrix, true);
  MatrixXd coordinates = product(system.vectors.transpose(), rhs);
  // An eigenvalue below this fraction of the largest is only rounding error.
  constexpr double kNullFraction = 1e-14;
  const double least = kNullFraction * system.values.maxCoeff();
  for (Eigen::Index i = 0; i < coordinates.rows(); ++i) {
    coordinates.row(i) *= system.values[i] > least ? 1 / (system.values[i] + ridge) : 0;
  }
  return product(system.vectors, coordinates);
}

LqFactors lq_factors(const MatrixXd& wide) {
  const Eigen::Index rows = wide.rows();
  MatrixXd tall = wide.transpose();
  std::vector<Eigen::HouseholderQR<MatrixXd>> panels;
  in_panels(rows, 2 * tall.size(), [&](Eigen::Index first, Eigen::Index count) {
    auto rest = tall.bottomRightCorner(tall.rows() - first, rows - first);
    const Eigen::HouseholderQR<MatrixXd>& qr = panels.emplace_back(rest.leftCols(count));
    rest.leftCols(count) = qr.matrixQR();
    if (count < rest.cols())
      rest.rightCols(rest.cols() - count).applyOnTheLeft(qr.householderQ().transpose());
  });
  LqFactors factors{tall.topRows(rows).transpose(), MatrixXd::Identity(wide.cols(), rows)};
  for (Eigen::Index j = 1; j < rows; ++j) factors.square.col(j).head(j).setZero();
  for (auto qr = panels.rbegin(); qr != panels.rend(); ++qr) {
    poll_interrupt();
    factors.basis.bottomRows(qr->rows()).applyOnTheLeft(qr->householderQ());
  }
  return factors;
}

}  // namespace deepcgs::detail
