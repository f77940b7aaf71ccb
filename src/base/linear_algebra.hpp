#pragma once

// The matrix decompositions that set-up needs. Eigen's templates are slow to compile, so they are
// instantiated once, behind these functions.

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

/// Solves matrix · X = rhs by LU factorisation with partial pivoting.
Eigen::MatrixXd solve_square(const Eigen::MatrixXd& matrix, const Eigen::MatrixXd& rhs);

/// Solves matrix · X = rhs by Cholesky factorisation. Returns NaNs if the matrix is not positive
/// definite.
Eigen::MatrixXd solve_definite(const Eigen::MatrixXd& matrix, const Eigen::MatrixXd& rhs);

/// Returns the L with L Lᵀ = matrix, reading only the lower triangle. Returns NaNs if the matrix is
/// not positive definite.
Eigen::MatrixXd cholesky_factor(const Eigen::MatrixXd& matrix);

Eigen::MatrixXd solve_lower(const Eigen::MatrixXd& lower, Eigen::MatrixXd rhs);

Eigen::MatrixXd solve_lower_transposed(const Eigen::MatrixXd& lower, Eigen::MatrixXd rhs);

/// Returns the X that minimises ‖matrix · X − rhs‖. If several do, it returns the one of least
/// norm.
Eigen::MatrixXd solve_least_squares(const Eigen::MatrixXd& matrix, const Eigen::MatrixXd& rhs);

/// Returns orthonormal columns that span the rows. A direction is left out if no row has a
/// component longer than `least` in it.
Eigen::MatrixXd row_space(const Eigen::MatrixXd& rows, double least);

/// Returns rows · rowsᵀ.
Eigen::MatrixXd gram_of(const Eigen::MatrixXd& rows);

Eigen::MatrixXd product(const Eigen::MatrixXd& left, const Eigen::MatrixXd& right);

/// The factorisation wide = square · basisᵀ, where `basis` has orthonormal columns.
struct LqFactors {
  Eigen::MatrixXd square;
  Eigen::MatrixXd basis;
};

LqFactors lq_factors(const Eigen::MatrixXd& wide);

}  // namespace deepcgs::detail
