#pragma once

#include "src/base/linear_algebra.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {

/// A QP that is built around an optimum chosen in advance. P is singular unless `ridge` is added.
/// The constraints include dependent equalities, a zero row, one-sided rows, and rows that are
/// active with a zero multiplier.
struct PlantedQp {
  MatrixXd p;
  VectorXd q;
  MatrixXd a;
  VectorXd l;
  VectorXd u;
  VectorXd x;

  explicit PlantedQp(unsigned seed, int n = 9, int m = 14, double ridge = 0) : l(m), u(m) {
    Dice dice(seed);
    const MatrixXd root = dice.matrix(n, dice.integer(0, n));
    p = detail::product(root, root.transpose()) + ridge * MatrixXd::Identity(n, n);
    a = dice.matrix(m, n);
    a.row(2) = a.row(0) - 2 * a.row(1);
    a.row(3).setZero();
    x = dice.matrix(n, 1);
    const VectorXd z = detail::product(a, x);
    VectorXd y = VectorXd::Zero(m);
    for (int i = 0; i < m; ++i) {
      const int kind = i < 3 ? 0 : dice.integer(1, 4);
      const double room = dice.chance(0.5) ? kInfinity : dice.uniform(0.1, 2);
      l[i] = z[i] - (kind == 0 || kind == 1 ? 0 : room);
      u[i] = z[i] + (kind == 0 || kind == 2 ? 0 : room);
      if (kind < 3 && dice.chance(0.9)) y[i] = dice.uniform(0.1, 2) * (kind == 1 ? -1 : 1);
    }
    q = -detail::product(p, x) - detail::product(a.transpose(), y);
  }

  double objective() const { return 0.5 * x.dot(VectorXd(detail::product(p, x))) + q.dot(x); }
  QpResult solve(const SolverSettings& settings = tested_settings()) const {
    return solve_qp(p, q, a, l, u, settings);
  }

  /// Makes row 5 ask for more than rows 0 and 1 allow.
  void make_infeasible() {
    a.row(5) = a.row(0) + a.row(1);
    l[5] = l[0] + l[1] + 0.05;
    u[5] = kInfinity;
  }

  double support(const VectorXd& y) const {
    double sum = 0;
    for (Eigen::Index i = 0; i < y.size(); ++i)
      sum += y[i] == 0 ? 0 : y[i] * (y[i] > 0 ? u[i] : l[i]);
    return sum;
  }

  double largest_residual(const QpResult& at) const {
    const VectorXd z = detail::product(a, at.x);
    const VectorXd gradient = detail::product(p, at.x) + q;
    return std::max({(l - z).maxCoeff(), (z - u).maxCoeff(),
                     distance(gradient, -detail::product(a.transpose(), at.y)),
                     std::abs(gradient.dot(at.x) + support(at.y))});
  }
};

inline QpBatch batch_of(const std::vector<PlantedQp>& problems) {
  QpBatch batch;
  for (const PlantedQp& qp : problems) {
    batch.P.push_back(qp.p);
    batch.q.push_back(qp.q);
    batch.A.push_back(qp.a);
    batch.l.push_back(qp.l);
    batch.u.push_back(qp.u);
  }
  return batch;
}

}  // namespace deepcgs::test
