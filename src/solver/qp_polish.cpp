#include "src/solver/qp_polish.hpp"

#include "kernels/solver/condensed/dual_active_set.hpp"
#include "src/solver/adjoint.hpp"
#include "src/solver/condensed_qps.hpp"

namespace deepcgs::detail {
namespace {

/// The diagonal of a semidefinite P is raised by this fraction of the problem's curvature.
/// Iterative refinement against the original P is then a proximal-point method, which leaves x
/// unchanged in the flat directions.
constexpr double kProximalShift = 1e-7;

double curvature_of(const QpInstance& qp, const QpResult& result) {
  const double slope = qp.q.cwiseAbs().maxCoeff() / std::max(result.x.cwiseAbs().maxCoeff(), 1.0);
  const double curvature = std::max(qp.p.diagonal().maxCoeff(), slope);
  return curvature > 0 ? curvature : 1;
}

/// If the active rows are linearly dependent, the condensed path gives multipliers only to an
/// independent subset, while the interior-point method spreads them over all the rows. The latter
/// multipliers are kept if they are optimal for the polished x too.
bool keeps_multipliers(const QpInstance& qp, const SolverSettings& settings,
                       const QpAnswers& answers, QpResult& result) {
  bool shares = false;
  for (Eigen::Index i = 0; i < qp.a.rows(); ++i)
    shares = shares || (result.active[i] && answers.sides.data()[i] == kInside);
  if (!shares) return false;
  QpResult trial = result;
  trial.x = Eigen::VectorXd::Map(answers.x.data(), qp.q.size());
  certify(qp, settings, trial);
  if (trial.status != Status::solved) return false;
  result = std::move(trial);
  return true;
}

}  // namespace

bool polish(const QpInstance& qp, const SolverSettings& settings, QpResult& result) {
  const QpShape shape{static_cast<int>(qp.q.size()), static_cast<int>(qp.a.rows())};
  if (!has_optimum(result.status) || !CondensedQps::suits(shape)) return false;
  const auto workspace = std::make_shared<QpWorkspace>(settings);
  workspace->settings.threads = 1;
  const auto a = std::make_shared<StoredMatrices>(qp.a);
  QpAnswers start(shape, 1);
  for (int i = 0; i < shape.rows; ++i)
    start.sides.data()[i] = !result.active[i] ? kInside : result.y[i] > 0 ? kAtUpper : kAtLower;
  QpAnswers answers(shape, 1);
  for (const double shift : {0.0, kProximalShift * curvature_of(qp, result)}) {
    CondensedQps(workspace, std::make_shared<StoredMatrices>(qp.p), a)
        .solve(qp.q, qp.l, qp.u, {&start, false, shift, result.x.data()}, answers);
    if (!has_optimum(answers.outcomes.data()->status)) continue;
    if (keeps_multipliers(qp, settings, answers, result)) return true;
    QpResult polished = answers.result(shape, 0);
    if (polished.status != Status::solved) certify(qp, settings, polished);
    if (polished.status != Status::solved) continue;
    polished.iterations = result.iterations;
    polished.path = result.path;
    result = std::move(polished);
    return true;
  }
  return false;
}

}  // namespace deepcgs::detail
