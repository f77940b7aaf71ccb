// Finds the point that is nearest to (1, 2) among those with x₁ + x₂ ≤ 1.

#include <cstdio>

#include "deepcgs/qp.hpp"

int main() {
  const deepcgs::QpBatch batch{.P = {Eigen::MatrixXd::Identity(2, 2)},
                               .q = {Eigen::Vector2d(-1, -2)},
                               .A = {Eigen::MatrixXd::Ones(1, 2)},
                               .l = {Eigen::VectorXd::Constant(1, -deepcgs::kInfinity)},
                               .u = {Eigen::VectorXd::Ones(1)}};
  const deepcgs::QpResult result = deepcgs::solve_qp(batch).front();
  std::printf("%s: x2 = %.3f\n", deepcgs::to_string(result.status), result.x[1]);
}
