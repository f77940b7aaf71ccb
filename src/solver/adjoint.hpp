#pragma once

// Differentiates the optima of a batch. Near an optimum x, each coordinate is either held on a
// bound or free, so x solves a linear system. Let the adjoint v minimise
//
//   ½ vᵀH v + seedᵀv   subject to v_z = A v_g, and vᵢ = 0 wherever xᵢ is held.
//
// Then the derivative of seedᵀx is v for the linear cost, and v xᵀ for the Hessian H. It is ±vᵢ for
// the weight of a violated soft bound, and minus the multiplier of vᵢ for an active bound.

#include "src/solver/batch_solver.hpp"

namespace deepcgs::detail {

/// Whether a solve with this status has an optimum to differentiate.
inline bool has_optimum(Status status) {
  return status == Status::solved || status == Status::inaccurate;
}

/// Returns the status of a gradient, which is the worse of the statuses of the solve and its
/// adjoint.
inline Status gradient_status(Status solve, Status adjoint) {
  return has_optimum(solve) && adjoint != Status::solved ? adjoint : solve;
}

class AdjointBatch {
 public:
  /// The matrices must outlive this object.
  AdjointBatch(const MatrixSet& matrices, int count);

  /// The caller writes the original problem here, and then calls pose(). An instance that is not
  /// posed is skipped.
  Problem problem(int k) { return view().problem(k); }
  /// Poses the adjoint of instance k. Each vector holds the entries of the rows and then those of
  /// the columns. `held` has the same meaning as in a Solution.
  void pose(int k, int matrix, const double* x, const double* multiplier, const char* held,
            const double* seed);
  /// The solver must have been made for the same matrices, with room for the whole batch.
  void solve(BatchSolver& solver);

  /// The status is `inaccurate` if the optimum is not unique and seedᵀx varies among the optima.
  /// Those directions are then left out of v. After any status other than `inaccurate` or `solved`,
  /// v is meaningless.
  Status status(int k) const { return outcomes_[k].status; }
  Solution adjoint(int k) { return view().solution(k); }
  /// These return the derivatives with respect to coordinate i's weight and to one of its bounds,
  /// and whether that bound is the upper one.
  double by_weight(int k, int i) { return contact(k, i).slip * adjoint(k).x()[i]; }
  double by_bound(int k, int i) { return -adjoint(k).multiplier()[i]; }
  bool is_upper(int k, int i) { return contact(k, i).upper; }

 private:
  struct Contact {
    /// 1 if x exceeds its soft upper bound, −1 if x is below its soft lower bound, and otherwise 0.
    signed char slip = 0;
    bool upper = false;
  };

  Contact& contact(int k, int i) { return contacts_[k * shape().stride() + i]; }
  const Shape& shape() const { return matrices_->shape(); }
  BatchView view() { return {shape(), nullptr, nullptr, problems_.data(), solutions_.data()}; }
  void run(BatchSolver& solver);
  void solve_without_flat_directions(BatchSolver& solver, const std::vector<int>& failed);

  const MatrixSet* matrices_;
  std::vector<Job> jobs_;
  std::vector<double> problems_;
  std::vector<double> solutions_;
  std::vector<Outcome> outcomes_;
  std::vector<Contact> contacts_;
};

}  // namespace deepcgs::detail
