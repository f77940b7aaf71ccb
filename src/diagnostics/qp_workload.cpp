#include "src/diagnostics/qp_workload.hpp"

#include "kernels/sim/random.hpp"
#include "src/base/linear_algebra.hpp"

namespace deepcgs::detail {

using Eigen::MatrixXd;

MatrixXd normal_matrix(int rows, int columns, std::uint32_t draw) {
  MatrixXd matrix(rows, columns);
  int drawn = 0;
  for (double& entry : matrix.reshaped())
    entry = Random{1, draw}.normal(Stream::parameter, drawn++, 0);
  return matrix;
}

SmallQps::SmallQps(int variables, int count, Kind kind)
    : q(variables, count),
      l(kind == kBoundsOnly ? variables : 2 * variables, count),
      u(l.rows(), count),
      x(normal_matrix(variables, count, 0)) {
  // Drawing matrices takes longer than solving with them, so later instances get copies.
  constexpr int kDistinct = 64;
  const auto rows = static_cast<int>(l.rows());
  for (int k = 0; k < (kind == kSharedMatrices ? 1 : count); ++k) {
    if (k >= kDistinct) {
      p.push_back(p[k - kDistinct]);
      if (!a.empty()) a.push_back(a[k - kDistinct]);
      continue;
    }
    p.emplace_back(gram_of(normal_matrix(variables, variables, 2 * k + 2)) / variables +
                   0.1 * MatrixXd::Identity(variables, variables));
    if (kind != kBoundsOnly) a.push_back(normal_matrix(rows, variables, 2 * k + 3));
  }
  const MatrixXd draws = normal_matrix(rows, count, 1);
  for (int k = 0; k < count; ++k) {
    const std::size_t own = k % p.size();
    const Eigen::VectorXd z = a.empty() ? MatrixXd(x.col(k)) : product(a[own], x.col(k));
    Eigen::VectorXd y = Eigen::VectorXd::Zero(rows);
    for (int i = 0; i < rows; ++i) {
      if (i < variables && (i + k) % 5 < 3) y[i] = draws(i, k) / (a.empty() ? 1 : variables);
      const double room = 0.1 + std::abs(draws(i, k));
      l(i, k) = z[i] - (y[i] < 0 ? 0 : room);
      u(i, k) = z[i] + (y[i] > 0 ? 0 : room);
    }
    q.col(k) = -product(p[own], x.col(k)) -
               (a.empty() ? MatrixXd(y) : product(y.transpose(), a[own]).transpose());
  }
}

QpSolver SmallQps::solver(const SolverSettings& settings) const {
  return a.empty() ? QpSolver(p, settings) : QpSolver(p, a, settings);
}

double SmallQps::error(const QpResults& results, double scale) const {
  for (std::size_t k = 0; k < results.size(); ++k) {
    const QpResult own = results[k];
    if (own.status != Status::solved || own.path != Path::condensed || !own.x.allFinite())
      return kInfinity;
  }
  return (results.x() - scale * x).cwiseAbs().maxCoeff();
}

}  // namespace deepcgs::detail
