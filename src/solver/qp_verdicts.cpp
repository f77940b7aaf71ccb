#include "src/solver/qp_verdicts.hpp"

#include <algorithm>
#include <limits>
#include <optional>

#include "kernels/solver/qp/launch.hpp"
#include "src/base/linear_algebra.hpp"
#include "src/solver/batch_solver.hpp"

namespace deepcgs::detail {
namespace {

using Eigen::Index;
using Eigen::MatrixXd;
using Eigen::VectorXd;

/// The tolerance of the auxiliary problems that search for a certificate. They are scaled to about
/// one, and always have a solution.
constexpr double kSearchTolerance = 1e-11;
/// A certificate's equations must hold to this fraction of their terms.
constexpr double kProofError = 1e-9;
/// A certificate's inequality must hold by this many times the effect of the error in its
/// equations.
constexpr double kProofMargin = 1e3;
/// Eigenvalues below this fraction of the largest are zero but for rounding.
constexpr double kFlat = 1e-13;
/// A constraint counts as inactive if its multiplier is below this fraction of the gradient's
/// terms.
constexpr double kIdleMultiplier = 1e-7;

bool has_lower(const QpInstance& qp, Index i) { return !(qp.l[i] <= -kHugeBound); }
bool has_upper(const QpInstance& qp, Index i) { return !(qp.u[i] >= kHugeBound); }

/// Returns the reciprocal of each row's largest absolute entry, or 1 for a row of zeros.
VectorXd inverse_row_sizes(const MatrixXd& a) {
  if (a.size() == 0) return VectorXd::Ones(a.rows());
  return a.cwiseAbs().rowwise().maxCoeff().unaryExpr(
      [](double size) { return size > 0 ? 1 / size : 1; });
}

struct Found {
  VectorXd x;
  VectorXd y;
};

/// Solves one auxiliary problem, always on the CPU. Its iterations are added to those of `result`,
/// and count towards the same limit.
Found search(const QpInstance& qp, double weight, SolverSettings settings, QpResult& result) {
  settings.max_iterations -= result.iterations;
  settings.eps_abs = settings.eps_rel = kSearchTolerance;
  settings.verbose = false;
  const auto rows = static_cast<int>(qp.a.rows());
  const auto columns = static_cast<int>(qp.q.size());
  const std::unique_ptr<Backend> cpu = make_cpu_backend(1);
  BatchSolver solver(*cpu,
                     std::make_shared<MatrixSet>(
                         rows, 0, std::vector<MatrixSource>{{columns, qp.a.data(), qp.p.data()}},
                         KktForm::columns),
                     settings, {1, 1, false});
  const BatchView& batch = solver.view();
  batch.jobs[0] = {0, 0, false};
  pose_qp(qp, true, batch.problem(0), weight);
  solver.solve(1);
  result.iterations += batch.outcomes[0].iterations;
  return {VectorXd::Map(batch.solution(0).x() + rows, columns),
          VectorXd::Map(batch.solution(0).multiplier(), rows)};
}

enum class Feasibility { proven, disproven, unknown };

/// Minimises the sum of the violations. If that sum is not zero, the multipliers are a Farkas
/// certificate of infeasibility.
Feasibility test_feasibility(const QpInstance& qp, const SolverSettings& settings,
                             QpResult& result) {
  if (qp.a.rows() == 0) return Feasibility::proven;
  const Index n = qp.q.size();
  const VectorXd scale = inverse_row_sizes(qp.a);
  const MatrixXd a = scale.asDiagonal() * qp.a;
  VectorXd l(a.rows());
  VectorXd u(a.rows());
  for (Index i = 0; i < a.rows(); ++i) {
    l[i] = has_lower(qp, i) ? scale[i] * qp.l[i] : -kInfinity;
    u[i] = has_upper(qp, i) ? scale[i] * qp.u[i] : kInfinity;
  }
  Found found = search({MatrixXd::Zero(n, n), VectorXd::Zero(n), a, l, u}, 1, settings, result);
  const VectorXd rows = product(a, found.x);
  double support = 0;
  bool violated = !found.x.allFinite();
  for (Index i = 0; i < a.rows(); ++i) {
    const double bound = found.y[i] > 0 ? u[i] : l[i];
    const auto room = [&](double size) {
      return std::max(settings.eps_abs * scale[i] + settings.eps_rel * std::abs(size),
                      kSearchTolerance * std::abs(size));
    };
    violated = violated || std::max(l[i] - rows[i], rows[i] - u[i]) > room(rows[i]);
    if (is_finite(bound))
      support += found.y[i] * bound + std::abs(found.y[i]) * room(bound);
    else
      found.y[i] = 0;
  }
  if (!violated) return Feasibility::proven;
  const double error = product(a.transpose(), found.y).cwiseAbs().maxCoeff();
  if (!(error <= kProofError * found.y.cwiseAbs().maxCoeff() &&
        kProofMargin * error * std::max(1.0, found.x.cwiseAbs().sum()) < -support))
    return Feasibility::unknown;
  const VectorXd proof = scale.cwiseProduct(found.y);
  result.y = proof / proof.cwiseAbs().maxCoeff();
  result.status = Status::primal_infeasible;
  result.objective = kInfinity;
  return Feasibility::disproven;
}

/// An orthonormal basis of the directions in which a semidefinite matrix has no curvature.
MatrixXd flat_directions(const MatrixXd& matrix) {
  const Eigensystem system = symmetric_eigensystem(matrix, true);
  return system.vectors.leftCols(
      (system.values.array() <= kFlat * system.values.maxCoeff()).count());
}

/// Projects −q on the directions that have no curvature and violate no bound.
std::optional<VectorXd> find_ray(const QpInstance& qp, const SolverSettings& settings,
                                 QpResult& result) {
  // P is scaled by its diagonal, so that a variable in small units is not mistaken for a flat
  // direction.
  const double most = qp.p.diagonal().maxCoeff();
  const VectorXd scale = qp.p.diagonal().unaryExpr([&](double entry) {
    return most > 0 ? std::sqrt(most / (entry > kFlat * most ? entry : most)) : 1.0;
  });
  const MatrixXd flat =
      scale.asDiagonal() * flat_directions(scale.asDiagonal() * qp.p * scale.asDiagonal());
  if (flat.cols() == 0) return std::nullopt;
  const VectorXd slope = product(flat.transpose(), qp.q);
  const MatrixXd unit_rows = inverse_row_sizes(qp.a).asDiagonal() * qp.a;
  const double size = flat.cwiseAbs().maxCoeff();
  // A row that is zero but for rounding must not be scaled up into a constraint.
  const MatrixXd a = product(unit_rows, flat / size).unaryExpr([](double entry) {
    return std::abs(entry) > kFlat ? entry : 0.0;
  });
  VectorXd l(a.rows());
  VectorXd u(a.rows());
  for (Index i = 0; i < a.rows(); ++i) {
    l[i] = has_lower(qp, i) ? 0 : -kInfinity;
    u[i] = has_upper(qp, i) ? 0 : kInfinity;
  }
  if (!(slope.norm() > 0)) return std::nullopt;
  const Found found = search({MatrixXd::Identity(a.cols(), a.cols()), slope.normalized(), a, l, u},
                             kInfinity, settings, result);
  VectorXd ray = product(flat, found.x);
  ray /= ray.cwiseAbs().maxCoeff();
  const VectorXd rows = product(unit_rows, ray);
  const double error =
      a.rows() > 0 ? std::max({0.0, (l - rows).maxCoeff(), (rows - u).maxCoeff()}) : 0;
  const double fall = -qp.q.dot(ray) - settings.eps_abs * ray.cwiseAbs().sum();
  if (!(error <= kProofError &&
        fall > kProofMargin * std::max(error, kFlat) * qp.q.cwiseAbs().sum()))
    return std::nullopt;
  return ray;
}

}  // namespace

void pose_qp(const QpInstance& qp, bool valid, const Problem& problem, double weight) {
  const Index rows = qp.a.rows();
  for (Index i = 0; i < rows + qp.q.size(); ++i) {
    problem.linear()[i] = i < rows ? 0 : qp.q[i - rows];
    problem.lower()[i] = i < rows && has_lower(qp, i) ? qp.l[i] : -kInfinity;
    problem.upper()[i] = i < rows && has_upper(qp, i) ? qp.u[i] : kInfinity;
    problem.weight()[i] = weight;
  }
  problem.constant() = valid ? 0 : std::numeric_limits<double>::quiet_NaN();
}

void settle_verdict(const QpInstance& qp, const SolverSettings& settings, QpResult& result) {
  const bool stalled =
      result.status == Status::inaccurate || result.status == Status::numerical_error;
  const auto in_budget = [&] { return result.iterations < settings.max_iterations; };
  if ((!stalled && result.status != Status::dual_infeasible) || !in_budget()) return;
  if (test_feasibility(qp, settings, result) != Feasibility::proven || !stalled || !in_budget())
    return;
  if (const std::optional<VectorXd> ray = find_ray(qp, settings, result)) {
    result.x = *ray;
    result.status = Status::dual_infeasible;
    result.objective = -kInfinity;
  }
}

void refuse_saddle(const QpInstance& qp, QpResult& result) {
  if (result.status != Status::solved) return;
  const VectorXd scale = inverse_row_sizes(qp.a);
  const double terms =
      std::max(qp.q.cwiseAbs().maxCoeff(), product(qp.p, result.x).cwiseAbs().maxCoeff());
  const VectorXd rows = product(qp.a, result.x);
  MatrixXd holding = MatrixXd::Zero(qp.a.cols(), qp.a.rows());
  for (Index i = 0; i < qp.a.rows(); ++i) {
    const double force = std::abs(result.y[i]) / scale[i];
    const double slack = scale[i] * std::abs(rows[i] - (result.y[i] > 0 ? qp.u[i] : qp.l[i]));
    if (qp.l[i] == qp.u[i] ||
        (force > kIdleMultiplier * terms && force > slack * qp.p.diagonal().maxCoeff()))
      holding.col(i) = scale[i] * qp.a.row(i).transpose();
  }
  const MatrixXd free = flat_directions(product(holding, holding.transpose()));
  if (free.cols() == 0) return;
  const VectorXd curvatures =
      symmetric_eigensystem(product(free.transpose(), product(qp.p, free)), false).values;
  if (curvatures[0] < -kFlat * qp.p.diagonal().maxCoeff()) result.status = Status::invalid_data;
}

}  // namespace deepcgs::detail
