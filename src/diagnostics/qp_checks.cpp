// The self-test's QPs. Their answers are known, or follow from one linear system.

#include <fmt/format.h>

#include <Eigen/LU>

#include "deepcgs/qp.hpp"
#include "src/base/linear_algebra.hpp"
#include "src/diagnostics/qp_workload.hpp"
#include "src/diagnostics/self_test.hpp"

namespace deepcgs::detail {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// The largest magnitude of an entry of a − b, where a NaN counts as infinite.
double largest_difference(const VectorXd& a, const VectorXd& b) {
  return a.size() == b.size() && a.allFinite() ? (a - b).cwiseAbs().maxCoeff() : kInfinity;
}

void expect_result(const QpResult& result, Status status, Finding& finding) {
  if (result.status != status || result.path != Path::interior_point)
    finding.fault =
        fmt::format("a QP ended as {} on the path {}, and not as {} on interior_point",
                    to_string(result.status), to_string(result.path), to_string(status));
}

/// Each QP projects −q onto a box, so its answer is known. The last instance is infeasible.
Finding check_boxes(Backend& backend) {
  constexpr int kSize = 8;
  QpBatch batch{{MatrixXd::Identity(kSize, kSize)},
                {},
                {MatrixXd::Identity(kSize + 1, kSize)},
                {},
                {VectorXd::Ones(kSize + 1)}};
  batch.A[0].row(kSize).setConstant(-0.1);
  for (int k = 0; k < 5; ++k) {
    batch.q.emplace_back(VectorXd::LinSpaced(kSize, -2.1 - k, 1.7));
    batch.l.emplace_back(-batch.u[0]);
  }
  batch.l.back()[kSize] = 0.9;
  const std::vector<QpResult> results = solve_qp(batch, {.backend = backend.kind()});
  Finding finding{0, 1e-5};
  expect_result(results.back(), Status::primal_infeasible, finding);
  for (std::size_t k = 0; k + 1 < results.size(); ++k) {
    expect_result(results[k], Status::solved, finding);
    finding.error = std::max(
        finding.error, largest_difference(results[k].x, (-batch.q[k]).cwiseMax(-1).cwiseMin(1)));
  }
  return finding;
}

/// QPs with equality constraints, each with matrices of its own. They are large enough to span
/// several tiles of the assembly, and several panels of the solves.
struct EqualityQps {
  static constexpr int kVariables = 70;
  static constexpr int kRows = 41;

  explicit EqualityQps(int count) {
    for (int k = 0; k < count; ++k) {
      std::uint32_t drawn = 4 * k;
      const auto normal = [&](int rows, int columns) {
        return normal_matrix(rows, columns, drawn++);
      };
      const MatrixXd root = normal(kVariables, kVariables) / std::sqrt(kVariables);
      batch.P.emplace_back(product(root, root.transpose()) +
                           MatrixXd::Identity(kVariables, kVariables));
      batch.q.emplace_back(normal(kVariables, 1));
      batch.A.push_back(normal(kRows, kVariables));
      batch.l.emplace_back(normal(kRows, 1));
    }
    batch.u = batch.l;
  }

  /// The x of [P Aᵀ; A 0] (x, y) = (−q, b).
  VectorXd optimum(std::size_t k, const VectorXd& q, const VectorXd& b) const {
    MatrixXd kkt(kVariables + kRows, kVariables + kRows);
    kkt << batch.P[k], batch.A[k].transpose(), batch.A[k], MatrixXd::Zero(kRows, kRows);
    VectorXd right(kkt.rows());
    right << -q, b;
    return kkt.partialPivLu().solve(right).head(kVariables);
  }

  QpBatch batch;
};

Finding check_own_matrices(Backend& backend) {
  const EqualityQps qps(12);
  const std::vector<QpResult> results = solve_qp(qps.batch, {.backend = backend.kind()});
  Finding finding{0, 1e-6};
  for (std::size_t k = 0; k < results.size(); ++k) {
    expect_result(results[k], Status::solved, finding);
    finding.error =
        std::max(finding.error,
                 largest_difference(results[k].x, qps.optimum(k, qps.batch.q[k], qps.batch.l[k])));
  }
  return finding;
}

/// The solution x is linear in q through a symmetric matrix. The gradient of dx · x with respect to
/// q is therefore the optimum for q = dx and b = 0.
Finding check_gradients(Backend& backend) {
  const EqualityQps qps(3);
  const VectorXd dx = VectorXd::LinSpaced(EqualityQps::kVariables, -1, 2);
  const std::vector<QpGradient> found =
      gradient(qps.batch, solve_qp(qps.batch, {}), {dx}, {.backend = backend.kind()});
  Finding finding{0, 1e-6};
  for (std::size_t k = 0; k < found.size(); ++k) {
    if (found[k].status != Status::solved)
      finding.fault = fmt::format("a gradient ended as {}", to_string(found[k].status));
    finding.error = std::max(
        finding.error,
        largest_difference(found[k].q, qps.optimum(k, dx, VectorXd::Zero(EqualityQps::kRows))));
  }
  return finding;
}

/// Solves each kind from a cold and from a warm start, and compares its gradient with the CPU's.
Finding check_small_qps(Backend& backend, int variables, int count) {
  Finding finding{0, 1e-8};
  for (const auto kind :
       {SmallQps::kOwnMatrices, SmallQps::kSharedMatrices, SmallQps::kBoundsOnly}) {
    const SmallQps qps(variables, count, kind);
    QpSolver solver = qps.solver({.backend = backend.kind()});
    const double cold = qps.error(solver.solve(2 * qps.q, 2 * qps.l, 2 * qps.u), 2);
    const QpResults warm = solver.solve(qps.q, qps.l, qps.u);
    finding.error = std::max({finding.error, cold, qps.error(warm, 1)});
    const std::vector<QpGradient> found = warm.gradient(qps.x);
    const std::vector<QpGradient> expected =
        qps.solver({}).solve(qps.q, qps.l, qps.u).gradient(qps.x);
    for (int k = 0; k < count; ++k)
      finding.error = std::max(finding.error, largest_difference(found[k].q, expected[k].q));
  }
  return finding;
}

}  // namespace

std::vector<SelfCheck> qp_checks() {
  return {
      {"QPs with known answers, one infeasible",
       check_boxes,
       {"write_keys", "stable_sort_by_key", "find_starts", "run_stages", "assess", "cublasDgemm"}},
      {"QPs with matrices of their own",
       check_own_matrices,
       {"write_vectors", "cublasDgemmStridedBatched", "cusolverDnDpotrfBatched"}},
      {"Gradients of QPs", check_gradients, {"run_stages"}},
      {"Small QPs, a thread for each",
       [](Backend& backend) { return check_small_qps(backend, 4, 300); },
       {"run_qps<ThreadTeam>"}},
      {"Small QPs, a warp for each",
       [](Backend& backend) { return check_small_qps(backend, 17, 9); },
       {"run_qps<WarpTeam>"}},
      {"Small QPs, a block for each",
       [](Backend& backend) { return check_small_qps(backend, 33, 2); },
       {"run_qps<BlockTeam>"}}};
}

}  // namespace deepcgs::detail
