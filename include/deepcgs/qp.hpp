#pragma once

// The controller's interior-point method, for general dense convex QPs:
//
//   minimise ½ xᵀP x + qᵀx   subject to l ≤ A x ≤ u
//
// P is symmetric and positive semidefinite up to its rounding, and may be singular. Give the whole
// of it, not one triangle. A row with l = u is an equality. Rows may be zero or dependent, and
// there may be none. A u of 9e19 or more is absent, and so is an l of −9e19 or less.
//
// For small problems, QpSolver in qp_solver.hpp is many times faster.

#include <vector>

#include "deepcgs/eigen.hpp"
#include "deepcgs/errors.hpp"
#include "deepcgs/settings.hpp"

namespace deepcgs {

/// Instances of one size. Each list holds one entry for every instance, or a single entry that they
/// all share. Sharing both P and A is cheapest, since they are then scaled and stored once.
struct QpBatch {
  std::vector<Eigen::MatrixXd> P;  ///< n × n, with n up to 40,000.
  std::vector<Eigen::VectorXd> q;  ///< n.
  std::vector<Eigen::MatrixXd> A;  ///< m × n.
  std::vector<Eigen::VectorXd> l;  ///< m.
  std::vector<Eigen::VectorXd> u;  ///< m.
};

/// What `x` and `y` mean depends on `status`.
struct QpResult {
  /// The solution, or the best iterate. For Status::dual_infeasible it is the proof: a direction
  /// with P x = 0 and qᵀx < 0 that keeps the bounds.
  Eigen::VectorXd x;
  /// The multipliers, with P x + q + Aᵀy = 0: positive at an upper bound, and negative at a lower
  /// one. For Status::primal_infeasible it is the proof: Aᵀy = 0 and uᵀy₊ + lᵀy₋ < 0.
  Eigen::VectorXd y;
  /// +∞ for an infeasible problem, and −∞ for an unbounded one.
  double objective = 0;
  Status status = Status::invalid_data;
  int iterations = 0;
  /// The largest violation of a bound, the largest entry of P x + q + Aᵀy, and the duality gap.
  /// They are computed from your own matrices, and decide `solved`.
  double primal_residual = 0;
  double dual_residual = 0;
  double gap = 0;
  /// Path::interior_point, unless the data were refused. A QpSolver may give Path::condensed.
  Path path = Path::none;
  /// By row: whether one of its bounds holds it. gradient() reads it.
  std::vector<bool> active{};
};

/// Solves each instance from a cold start, and returns the results in order. A batch too large for
/// the back end's memory is solved in parts. It may be called from several threads at once.
///
/// Sizes that do not fit throw InputError, as does a shared P that is not symmetric and
/// semidefinite. An instance with such a P of its own, or with a NaN, gets Status::invalid_data.
std::vector<QpResult> solve_qp(const QpBatch& batch, const SolverSettings& settings = {});

/// A batch of one.
QpResult solve_qp(const Eigen::MatrixXd& P, const Eigen::VectorXd& q, const Eigen::MatrixXd& A,
                  const Eigen::VectorXd& l, const Eigen::VectorXd& u,
                  const SolverSettings& settings = {});

/// The derivatives of Σ dx·x by one instance's data, each in the shape of its own.
struct QpGradient {
  /// Symmetric, as P's changes must be.
  Eigen::MatrixXd P;
  Eigen::VectorXd q;
  Eigen::MatrixXd A;
  /// An equality's goes to the bound that its multiplier presses on.
  Eigen::VectorXd l;
  Eigen::VectorXd u;
  /// `inaccurate` if the solve was, or if Σ dx·x varies among the optima; the directions in which
  /// it does are then left out. With any status but that and `solved`, the rest is zero.
  Status status = Status::invalid_data;
};

/// Differentiates what solve_qp() gave for this batch, by one more solve with the KKT system.
/// `dx` has an entry for each instance, or one for all. For data that instances share, add their
/// gradients up. docs/gradients.md says what a degenerate optimum gives.
std::vector<QpGradient> gradient(const QpBatch& batch, const std::vector<QpResult>& results,
                                 const std::vector<Eigen::VectorXd>& dx,
                                 const SolverSettings& settings = {});

}  // namespace deepcgs
