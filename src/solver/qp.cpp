#include "deepcgs/qp.hpp"

#include <algorithm>

#include "kernels/base/interrupt.hpp"

#include "src/base/convexity.hpp"
#include "src/options/table.hpp"
#include "src/solver/batch_solver.hpp"
#include "src/solver/qp_batch.hpp"
#include "src/solver/qp_residuals.hpp"
#include "src/solver/qp_verdicts.hpp"

namespace deepcgs {
namespace detail {
namespace {

using Eigen::MatrixXd;

/// What is wrong with a finite P that cannot be solved with, or null.
const char* fault_of(const Convexity& convexity) {
  if (convexity.verdict == Convexity::kAsymmetric)
    return "P is not symmetric; give the whole matrix, not one triangle";
  return convexity.verdict == Convexity::kIndefinite ? "P is indefinite; the problem must be convex"
                                                     : nullptr;
}

class QpSolver {
 public:
  QpSolver(const QpBatch& batch, const SolverSettings& settings)
      : batch_(batch),
        settings_(settings),
        shared_(shares_matrices(batch)),
        rows_(static_cast<int>(batch.A.front().rows())),
        columns_(static_cast<int>(batch.q.front().size())) {
    for (const MatrixXd& p : batch.P) {
      poll_interrupt();
      convexities_.push_back(p.allFinite() ? convexity_of(p) : Convexity{Convexity::kIndefinite});
      if (const char* fault = fault_of(convexities_.back());
          fault != nullptr && batch.P.size() == 1 && p.allFinite())
        throw InputError(fault);
    }
  }

  /// Solves the first `count` instances.
  std::vector<QpResult> solve(Backend& backend, std::size_t count) const {
    std::vector<QpResult> results;
    const std::size_t chunk = chunk_size(batch_, backend, count);
    for (std::size_t first = 0; first < count; first += chunk)
      solve_chunk(backend, first, static_cast<int>(std::min(chunk, count - first)), results);
    return results;
  }

  QpInstance instance(std::size_t k) const {
    const std::optional<MatrixXd>& mended = entry(convexities_, k).mended;
    return {mended ? *mended : entry(batch_.P, k), entry(batch_.q, k), entry(batch_.A, k),
            entry(batch_.l, k), entry(batch_.u, k)};
  }

 private:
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
      certify(instance(first + k), settings_, results.back());
      if (entry(convexities_, first + k).verdict == Convexity::kSlightlyIndefinite)
        refuse_saddle(instance(first + k), results.back());
    }
  }

  const QpBatch& batch_;
  SolverSettings settings_;
  bool shared_;
  int rows_;
  int columns_;
  std::vector<Convexity> convexities_;
};

}  // namespace
}  // namespace detail

std::vector<QpResult> solve_qp(const QpBatch& batch, const SolverSettings& settings) {
  detail::validate(settings);
  const std::size_t count = detail::count_instances(batch);
  if (count == 0) return {};
  const detail::QpSolver solver(batch, settings);
  const auto probe = [&](detail::Backend& backend, int first) {
    detail::ProbeResult found;
    for (const QpResult& result : solver.solve(backend, first))
      found.add_objective(result.status, result.objective, settings);
    return found;
  };
  std::vector<QpResult> results = solver.solve(*detail::backend_for(settings, count, probe), count);
  for (std::size_t k = 0; k < count; ++k)
    detail::settle_verdict(solver.instance(k), settings, results[k]);
  return results;
}

QpResult solve_qp(const Eigen::MatrixXd& P, const Eigen::VectorXd& q, const Eigen::MatrixXd& A,
                  const Eigen::VectorXd& l, const Eigen::VectorXd& u,
                  const SolverSettings& settings) {
  return solve_qp(QpBatch{{P}, {q}, {A}, {l}, {u}}, settings).front();
}

}  // namespace deepcgs
