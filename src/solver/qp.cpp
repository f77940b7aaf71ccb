#include "deepcgs/qp.hpp"

#include <algorithm>

#include "src/base/convexity.hpp"
#include "src/options/table.hpp"
#include "src/solver/batch_solver.hpp"
#include "src/solver/condensed_qps.hpp"
#include "src/solver/qp_batch.hpp"
#include "src/solver/qp_polish.hpp"
#include "src/solver/qp_residuals.hpp"
#include "src/solver/qp_verdicts.hpp"

namespace deepcgs {
namespace detail {
namespace {

using Eigen::MatrixXd;

/// Returns the reason why a finite P is unusable, or null if it is usable.
const char* fault_of(const Convexity& convexity) {
  if (convexity.verdict == Convexity::kAsymmetric)
    return "P is not symmetric; give the whole matrix, not one triangle";
  return convexity.verdict == Convexity::kIndefinite ? "P is indefinite; the problem must be convex"
                                                     : nullptr;
}

Convexity checked_convexity(const MatrixXd& p, bool shared) {
  if (!p.allFinite()) return {Convexity::kIndefinite};
  Convexity found = convexity_of(p);
  if (const char* fault = fault_of(found); fault != nullptr && shared) throw InputError(fault);
  return found;
}

class InteriorPointQps {
 public:
  InteriorPointQps(const QpBatch& batch, const SolverSettings& settings, bool shared_p)
      : batch_(batch),
        settings_(settings),
        shared_(shares_matrices(batch)),
        rows_(static_cast<int>(batch.A.front().rows())),
        columns_(static_cast<int>(batch.q.front().size())),
        host_(settings),
        convexities_(batch.P.size()) {
    for_each(batch.P.size(),
             [&](int k) { convexities_[k] = checked_convexity(batch.P[k], shared_p); });
  }

  /// Polishes or certifies each result, and tests the instances that stalled for infeasibility and
  /// unboundedness.
  void conclude(std::vector<QpResult>& results) {
    for_each(results.size(), [&](int k) {
      const QpInstance qp = instance(k);
      const bool convex = entry(convexities_, k).verdict == Convexity::kConvex;
      if (convex && polish(qp, settings_, results[k])) return;
      certify(qp, settings_, results[k]);
      if (!convex) refuse_saddle(qp, results[k]);
      settle_verdict(qp, settings_, results[k]);
    });
  }

  /// Solves the first `count` instances.
  std::vector<QpResult> solve(Backend& backend, std::size_t count) const {
    std::vector<QpResult> results;
    const std::size_t chunk = chunk_size(batch_, backend, count);
    for (std::size_t first = 0; first < count; first += chunk)
      solve_chunk(backend, first, static_cast<int>(std::min(chunk, count - first)), results);
    return results;
  }

 private:
  template <class Body>
  void for_each(std::size_t count, const Body& body) {
    host_.for_ranges(static_cast<int>(count), CondensedQps::seconds_each({columns_, rows_}), 1,
                     [&](int /*thread*/, int first, int last) {
                       for (int k = first; k < last; ++k) body(k);
                     });
  }

  QpInstance instance(std::size_t k) const {
    const std::optional<MatrixXd>& mended = entry(convexities_, k).mended;
    return {mended ? *mended : entry(batch_.P, k), entry(batch_.q, k), entry(batch_.A, k),
            entry(batch_.l, k), entry(batch_.u, k)};
  }

  void solve_chunk(Backend& backend, std::size_t first, int count,
                   std::vector<QpResult>& results) const {
    std::vector<MatrixSource> sources;
    std::vector<bool> valid;
    for (int k = 0; k < (shared_ ? 1 : count); ++k) {
      const QpInstance qp = instance(first + k);
      sources.push_back({columns_, qp.a.data(), qp.p.data()});
      valid.push_back(fault_of(entry(convexities_, first + k)) == nullptr && qp.a.allFinite());
    }
    const auto matrices = std::make_shared<MatrixSet>(rows_, 0, sources, settings_.kkt_form);
    const Shape& shape = matrices->shape();
    std::vector<double> problems(count * shape.problem_size());
    std::vector<Job> jobs;
    for (int k = 0; k < count; ++k) {
      jobs.push_back({shared_ ? 0 : k, k, false});
      pose_qp(instance(first + k), valid[jobs.back().matrix],
              BatchView{shape, nullptr, nullptr, problems.data()}.problem(k));
    }
    BatchSolver solver(backend, matrices, settings_, {count, count, false});
    solver.jobs().write(jobs);
    solver.problems().write(problems);
    solver.solve(count);
    std::vector<double> solutions = solver.solutions().to_vector();
    const std::vector<Outcome> outcomes = solver.outcomes().to_vector();
    for (int k = 0; k < count; ++k) {
      const Solution solution{&solutions[k * shape.solution_size()], shape.stride()};
      const Outcome& outcome = outcomes[k];
      results.push_back({Eigen::VectorXd::Map(solution.x() + rows_, columns_),
                         Eigen::VectorXd::Map(solution.multiplier(), rows_), outcome.objective,
                         outcome.status, outcome.iterations, outcome.primal_residual,
                         outcome.dual_residual, outcome.gap, outcome.path,
                         std::vector<bool>(solution.held(), solution.held() + rows_)});
    }
  }

  const QpBatch& batch_;
  SolverSettings settings_;
  bool shared_;
  int rows_;
  int columns_;
  QpWorkspace host_;
  std::vector<Convexity> convexities_;
};

}  // namespace

void require_convex(const MatrixXd& p) { checked_convexity(p, true); }

std::vector<QpResult> solve_by_interior_point(const QpBatch& batch, const SolverSettings& settings,
                                              bool shared) {
  validate(settings);
  const std::size_t count = count_instances(batch);
  if (count == 0) return {};
  InteriorPointQps solver(batch, settings, shared);
  const auto probe = [&](Backend& backend, int first) {
    ProbeResult found;
    for (const QpResult& result : solver.solve(backend, first))
      found.add_objective(result.status, result.objective, settings);
    return found;
  };
  std::vector<QpResult> results = solver.solve(*backend_for(settings, count, probe), count);
  solver.conclude(results);
  return results;
}

}  // namespace detail

std::vector<QpResult> solve_qp(const QpBatch& batch, const SolverSettings& settings) {
  return detail::solve_by_interior_point(batch, settings, batch.P.size() == 1);
}

QpResult solve_qp(const Eigen::MatrixXd& P, const Eigen::VectorXd& q, const Eigen::MatrixXd& A,
                  const Eigen::VectorXd& l, const Eigen::VectorXd& u,
                  const SolverSettings& settings) {
  return solve_qp(QpBatch{{P}, {q}, {A}, {l}, {u}}, settings).front();
}

}  // namespace deepcgs
