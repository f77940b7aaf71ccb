#pragma once

// The derivative of a batch's optima. Near an optimum, each coordinate either stays on its bound or
// moves freely, so the optimum solves a linear system. With the v that minimises
//
//   ½ vᵀH v + seedᵀv   subject to v_z = A v_g, and vᵢ = 0 wherever xᵢ is held,
//
// the derivative of seedᵀx is v for the linear cost, v xᵀ for the Hessian H, ±vᵢ for the weight of
// a bound that is exceeded, and minus vᵢ's multiplier for a bound that holds.

#include "src/solver/batch_solver.hpp"

namespace deepcgs::detail {

/// Whether a solve that ended so has an optimum to differentiate.
inline bool has_optimum(Status status) {
  return status == Status::solved || status == Status::inaccurate;
}

/// The worse of the solve's and its adjoint's.
inline Status gradient_status(Status solve, Status adjoint) {
  return has_optimum(solve) && adjoint != Status::solved ? adjoint : solve;
}

class AdjointBatch {
 public:
  /// The matrices must outlive it.
  AdjointBatch(const MatrixSet& matrices, int count);

  /// The caller writes the original problem here, and then calls pose(). Others are skipped.
  Problem problem(int k) { return view().problem(k); }
  /// The vectors are over the rows and then the columns. `held` is as in a Solution.
  void pose(int k, int matrix, const double* x, const double* multiplier, const char* held,
            const double* seed);
  /// The solver is for the same matrices, and has room for the batch.
  void solve(BatchSolver& solver);

  /// `inaccurate` where seedᵀx varies among optima. Those directions are then left out of v. After
  /// any status but that and `solved`, v means nothing.
  Status status(int k) const { return outcomes_[k].status; }
  Solution adjoint(int k) { return view().solution(k); }
  /// The derivatives by coordinate i's weight and by one of its bounds, and which that is.
  double by_weight(int k, int i) { return contact(k, i).slip * adjoint(k).x()[i]; }
  double by_bound(int k, int i) { return -adjoint(k).multiplier()[i]; }
  bool is_upper(int k, int i) { return contact(k, i).upper; }

 private:
  struct Contact {
    signed char slip = 0;  ///< 1 above its bounds, and −1 below them.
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
