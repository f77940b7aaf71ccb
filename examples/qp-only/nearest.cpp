// Finds the point that is nearest to (1, 2) among those with x₁ + x₂ ≤ 1.

#include <cstdio>

#include "deepcgs/qp_solver.hpp"

int main() {
  deepcgs::QpSolver solver(Eigen::MatrixXd::Identity(2, 2), Eigen::MatrixXd::Ones(1, 2));
  const deepcgs::QpResults results =
      solver.solve(Eigen::Vector2d(-1, -2), Eigen::VectorXd::Constant(1, -deepcgs::kInfinity),
                   Eigen::VectorXd::Ones(1));
  std::printf("%s: x2 = %.3f\n", deepcgs::to_string(results.status(0)), results.x()(1, 0));
}
