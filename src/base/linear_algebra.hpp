#pragma once

// The decompositions that set-up needs. Eigen's are slow to compile, so they are compiled once.

#include <Eigen/Core>

namespace deepcgs::detail {

/// A signal whose spread is below this fraction of its level is constant but for rounding.
inline constexpr double kConstantSignal = 1e-12;

struct Eigensystem {
  Eigen::VectorXd values;  ///< Ascending.
  Eigen::MatrixXd vectors;
};

Eigensystem symmetric_eigensystem(const Eigen::MatrixXd& matrix, bool with_vectors);

/// Whether a symmetric matrix is positive definite once its diagonal is raised by this fraction.
bool is_semidefinite(const Eigen::MatrixXd& matrix, double slack);

/// Solves (matrix + ridge · I) X = rhs for a semidefinite matrix, dropping null directions.
Eigen::MatrixXd solve_ridge(const Eigen::MatrixXd& matrix, const Eigen::MatrixXd& rhs,
                            double ridge);

/// By LU factors with partial pivoting.
Eigen::MatrixXd solve_square(const Eigen::MatrixXd& matrix, const Eigen::MatrixXd& rhs);

/// NaN if the matrix is not positive definite.
Eigen::MatrixXd solve_definite(const Eigen::MatrixXd& matrix, const Eigen::MatrixXd& rhs);

/// The L with L Lᵀ = matrix, from its lower triangle; NaN if it is not positive definite.
Eigen::MatrixXd cholesky_factor(const Eigen::MatrixXd& matrix);

Eigen::MatrixXd solve_lower(const Eigen::MatrixXd& lower, Eigen::MatrixXd rhs);

Eigen::MatrixXd solve_lower_transposed(const Eigen::MatrixXd& lower, Eigen::MatrixXd rhs);

/// The X that minimises ‖matrix · X − rhs‖, and among several the shortest.
Eigen::MatrixXd solve_least_squares(const Eigen::MatrixXd& matrix, const Eigen::MatrixXd& rhs);

/// Orthonormal columns that span the rows, but for directions in which none is as long as `least`.
Eigen::MatrixXd row_space(const Eigen::MatrixXd& rows, double least);

/// rows · rowsᵀ.
Eigen::MatrixXd gram_of(const Eigen::MatrixXd& rows);

Eigen::MatrixXd product(const Eigen::MatrixXd& left, const Eigen::MatrixXd& right);

/// wide = square · basisᵀ, with orthonormal columns in `basis`.
struct LqFactors {
  Eigen::MatrixXd square;
  Eigen::MatrixXd basis;
};

LqFactors lq_factors(const Eigen::MatrixXd& wide);

}  // namespace deepcgs::detail
