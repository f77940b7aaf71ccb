#pragma once

// The controller's interior-point method, for general dense convex QPs:
//
//   minimise ½ xᵀP x + qᵀx   subject to l ≤ A x ≤ u
//
// P must be symmetric and positive semidefinite up to rounding errors, and may be singular. Give
// the whole matrix, and not one triangle. A row with l = u is an equality. Rows of A may be zero or
// linearly dependent, and A may have no rows. An upper bound of 9e19 or more counts as absent, and
// so does a lower bound of −9e19 or less.
//
// For small problems, QpSolver in qp_solver.hpp is many times faster.

#include <vector>

#include "deepcgs/eigen.hpp"
#include "deepcgs/errors.hpp"
#include "deepcgs/settings.hpp"

namespace deepcgs {

/// A batch of QPs of one size, with n variables and m constraints. Each list holds an entry for
/// every instance, or a single entry that all instances share. Sharing both P and A is cheapest,
/// because they are then scaled and stored once.
struct QpBatch {
  /// The n × n matrices of the quadratic cost, with n up to 40,000.
  std::vector<Eigen::MatrixXd> P;
  /// The vectors of the linear cost, of length n.
  std::vector<Eigen::VectorXd> q;
  /// The m × n constraint matrices.
  std::vector<Eigen::MatrixXd> A;
  /// The lower bounds on A x, of length m.
  std::vector<Eigen::VectorXd> l;
  /// The upper bounds on A x, of length m.
  std::vector<Eigen::VectorXd> u;
};

/// The result of one QP. The meaning of `x` and `y` depends on `status`.
struct QpResult {
  /// The solution, or the best iterate. For Status::dual_infeasible it is the certificate, a
  /// direction with P x = 0 and qᵀx < 0 that keeps the bounds.
  Eigen::VectorXd x;
  /// The Lagrange multipliers, which satisfy P x + q + Aᵀy = 0. A multiplier is positive at an
  /// upper bound, and negative at a lower one. For Status::primal_infeasible, y is the certificate,
  /// with Aᵀy = 0 and uᵀy₊ + lᵀy₋ < 0.
  Eigen::VectorXd y;
  /// The value of the cost. It is +∞ for an infeasible problem, and −∞ for an unbounded one.
  double objective = 0;
  /// How the solve ended.
  Status status = Status::invalid_data;
  /// The number of iterations that the solve took.
  int iterations = 0;
  /// The largest violation of a bound. Both residuals and the gap are computed from your own
  /// matrices, and they decide whether the status is `solved`.
  double primal_residual = 0;
  /// The largest absolute entry of P x + q + Aᵀy.
  double dual_residual = 0;
  /// The duality gap.
  double gap = 0;
  /// The solver path that produced the result. It is Path::interior_point, unless the data were
  /// refused. A QpSolver may also give Path::condensed.
  Path path = Path::none;
  /// For each row of A, whether one of its bounds is active. gradient() reads these flags.
  std::vector<bool> active{};
};

/// Solves each instance from a cold start, and returns the results in order. A batch that is too
/// large for the back end's memory is solved in parts. Several threads may call this function at
/// once.
///
/// Throws InputError if the sizes are inconsistent, or if a shared P is not symmetric and positive
/// semidefinite. An instance whose own P has that fault, or whose data hold a NaN, gets
/// Status::invalid_data.
std::vector<QpResult> solve_qp(const QpBatch& batch, const SolverSettings& settings = {});

/// Solves a single QP, as a batch of one instance.
QpResult solve_qp(const Eigen::MatrixXd& P, const Eigen::VectorXd& q, const Eigen::MatrixXd& A,
                  const Eigen::VectorXd& l, const Eigen::VectorXd& u,
                  const SolverSettings& settings = {});

/// The derivatives of Σ dx·x with respect to the data of one QP. Each has the shape of the matrix
/// or vector that it refers to.
struct QpGradient {
  /// The derivative with respect to P. It is symmetric, because any change of P must be symmetric.
  Eigen::MatrixXd P;
  /// The derivative with respect to q.
  Eigen::VectorXd q;
  /// The derivative with respect to A.
  Eigen::MatrixXd A;
  /// The derivative with respect to l. For an equality, the whole derivative goes to l or to u,
  /// according to the sign of the multiplier.
  Eigen::VectorXd l;
  /// The derivative with respect to u.
  Eigen::VectorXd u;
  /// The status of the gradient. It is `inaccurate` if the solve was inaccurate. It is also
  /// `inaccurate` if Σ dx·x varies among several optima, and the directions in which it varies are
  /// then left out. With any status other than `solved` and `inaccurate`, all the derivatives are
  /// zero.
  Status status = Status::invalid_data;
};

/// Returns the gradient of Σ dx·x for each result that solve_qp() gave for this batch. This takes
/// one more solve with the KKT system. `dx` has an entry for each instance, or one that all
/// instances share. For data that the instances share, add up their gradients. docs/gradients.md
/// describes the result at a degenerate optimum.
std::vector<QpGradient> gradient(const QpBatch& batch, const std::vector<QpResult>& results,
                                 const std::vector<Eigen::VectorXd>& dx,
                                 const SolverSettings& settings = {});

}  // namespace deepcgs
