#include "src/solver/qp_residuals.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

namespace deepcgs::detail {
namespace {

using Eigen::Index;
using Wide = long double;

/// A duality gap below this fraction of its terms is due to rounding alone.
constexpr double kRoundingGap = 1e-13;
/// Closing the gap may use this fraction of the tolerance that the dual residual has left. It needs
/// a multiplier whose last digit moves the gap by less than kResolution times the tolerance.
constexpr double kUsableRoom = 0.9;
constexpr double kResolution = 0.1;

struct Residuals {
  Wide objective = 0;
  Wide primal = 0;
  Wide dual = 0;
  Wide gap = 0;  ///< The signed duality gap.
  Wide primal_size = 0;
  Wide dual_size = 0;
  Wide gap_size = 0;

  Residuals(const QpInstance& qp, const QpResult& at) {
    std::vector<Wide> rows(qp.a.rows());
    Wide quadratic = 0;
    Wide linear = 0;
    Wide support = 0;
    for (Index j = 0; j < qp.q.size(); ++j) {
      Wide curvature = 0;
      Wide force = 0;
      for (Index i = 0; i < qp.q.size(); ++i) curvature += Wide{qp.p(i, j)} * at.x[i];
      for (Index i = 0; i < qp.a.rows(); ++i) {
        if (qp.a(i, j) == 0) continue;
        force += Wide{qp.a(i, j)} * at.y[i];
        rows[i] += Wide{qp.a(i, j)} * at.x[j];
      }
      dual = std::max(dual, std::abs(curvature + qp.q[j] + force));
      dual_size =
          std::max({dual_size, std::abs(curvature), std::abs(force), Wide{std::abs(qp.q[j])}});
      quadratic += curvature * at.x[j];
      linear += Wide{qp.q[j]} * at.x[j];
    }
    for (Index i = 0; i < qp.a.rows(); ++i) {
      primal = std::max({primal, qp.l[i] - rows[i], rows[i] - qp.u[i]});
      primal_size = std::max(primal_size, std::abs(rows[i]));
      if (at.y[i] != 0) support += Wide{at.y[i]} * (at.y[i] > 0 ? qp.u[i] : qp.l[i]);
    }
    objective = quadratic / 2 + linear;
    gap = quadratic + linear + support;
    gap_size = std::max({std::abs(quadratic), std::abs(linear), std::abs(support)});
  }

  bool feasible(const SolverSettings& s) const {
    return primal <= s.eps_abs + s.eps_rel * primal_size &&
           dual <= s.eps_abs + s.eps_rel * dual_size;
  }
  bool closed(const SolverSettings& s) const {
    return std::abs(gap) <= s.eps_abs + s.eps_rel * gap_size;
  }
};

/// Rounding x and y to doubles leaves a gap of about 1e-16 of the objective, which can exceed an
/// absolute tolerance. The gap is linear in y, so a change to one multiplier can cancel it. This
/// function changes the multiplier that disturbs the dual residual least.
void close_gap(const QpInstance& qp, const SolverSettings& settings, const Residuals& residuals,
               QpResult& result) {
  Index best = -1;
  double best_step = 0;
  auto least_harm = static_cast<double>(kUsableRoom * (settings.eps_abs - residuals.dual));
  for (Index i = 0; i < qp.a.rows(); ++i) {
    const double y = result.y[i];
    const double bound = y > 0 ? qp.u[i] : qp.l[i];
    if (y == 0 || bound == 0) continue;
    const auto step = static_cast<double>(-residuals.gap / bound);
    const double harm = std::abs(step) * qp.a.row(i).cwiseAbs().maxCoeff();
    const bool representable = std::numeric_limits<double>::epsilon() * std::abs(y * bound) <
                               kResolution * settings.eps_abs;
    const bool same_bound = (y + step) * y > 0 || qp.l[i] == qp.u[i];
    if (!representable || !same_bound || harm >= least_harm) continue;
    least_harm = harm;
    best_step = step;
    best = i;
  }
  if (best >= 0) result.y[best] += best_step;
}

}  // namespace

void certify(const QpInstance& qp, const SolverSettings& settings, QpResult& result) {
  const bool has_iterate = result.status == Status::solved || result.status == Status::inaccurate ||
                           result.status == Status::iteration_limit ||
                           result.status == Status::time_limit;
  if (!has_iterate) return;
  Residuals residuals(qp, result);
  if (residuals.feasible(settings) && !residuals.closed(settings) &&
      std::abs(residuals.gap) < kRoundingGap * residuals.gap_size) {
    close_gap(qp, settings, residuals, result);
    residuals = Residuals(qp, result);
  }
  result.objective = static_cast<double>(residuals.objective);
  result.primal_residual = static_cast<double>(residuals.primal);
  result.dual_residual = static_cast<double>(residuals.dual);
  result.gap = static_cast<double>(std::abs(residuals.gap));
  if (residuals.feasible(settings) && residuals.closed(settings) && std::isfinite(result.gap))
    result.status = Status::solved;
  else if (result.status == Status::solved)
    result.status = Status::inaccurate;
}

}  // namespace deepcgs::detail
