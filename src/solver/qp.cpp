#include "deepcgs/qp.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <limits>

#include "kernels/base/thread_pool.hpp"
#include "src/backend/choice.hpp"
#include "src/data/linear_algebra.hpp"
#include "src/options/table.hpp"
#include "src/solver/batch_solver.hpp"
#include "src/solver/qp_residuals.hpp"

namespace deepcgs {
namespace detail {
namespace {

using Eigen::Index;
using Eigen::MatrixXd;

/// Published test problems are indefinite by this much, from rounding in their files.
constexpr double kIndefiniteSlack = 1e-4;
/// A P that was computed as a product is asymmetric by rounding; one triangle is so by far more.
constexpr double kAsymmetrySlack = 1e-9;
/// Many modelling tools write 1e20 or 1e30 for a bound that is absent.
constexpr double kHugeBound = 9e19;
constexpr Index kMaxSize = 40000;

template <class T>
const T& entry(const std::vector<T>& list, std::size_t instance) {
  return list[list.size() > 1 ? instance : 0];
}

std::size_t count_instances(const QpBatch& batch) {
  const std::size_t count =
      std::max({batch.P.size(), batch.q.size(), batch.A.size(), batch.l.size(), batch.u.size()});
  const auto require = [&](const char* name, const auto& list, Index rows, Index columns) {
    if (list.size() != 1 && list.size() != count) {
      throw InputError(fmt::format(
          "{} has {} instances, but the batch has {}; give one for each, or one for all", name,
          list.size(), count));
    }
    for (const auto& item : list) {
      if ((item.rows() == rows && item.cols() == columns) || (rows == 0 && item.size() == 0))
        continue;
      throw InputError(fmt::format("{} is {}×{}, but must be {}×{} to fit q and A", name,
                                   item.rows(), item.cols(), rows, columns));
    }
  };
  const Index n = batch.q.empty() ? 0 : batch.q.front().size();
  const Index m = batch.A.empty() ? 0 : batch.A.front().rows();
  if (count > 0 && (n == 0 || n > kMaxSize || m > 25 * kMaxSize)) {
    throw InputError(fmt::format("q must have from 1 to {} entries, and A at most {} rows",
                                 kMaxSize, 25 * kMaxSize));
  }
  require("q", batch.q, n, 1);
  require("P", batch.P, n, n);
  require("A", batch.A, m, n);
  require("l", batch.l, m, 1);
  require("u", batch.u, m, 1);
  return count;
}

/// Null if there is nothing wrong with it.
const char* fault_of(const MatrixXd& p) {
  if ((p - p.transpose()).cwiseAbs().maxCoeff() > kAsymmetrySlack * p.cwiseAbs().maxCoeff())
    return "P is not symmetric; give the whole matrix, not one triangle";
  return is_semidefinite(p, kIndefiniteSlack) ? nullptr
                                              : "P is indefinite; the problem must be convex";
}

void pose(const QpInstance& qp, bool valid, const Problem& problem) {
  const Index rows = qp.a.rows();
  for (Index i = 0; i < rows + qp.q.size(); ++i) {
    problem.linear()[i] = i < rows ? 0 : qp.q[i - rows];
    problem.lower()[i] = i < rows && !(qp.l[i] <= -kHugeBound) ? qp.l[i] : -kInfinity;
    problem.upper()[i] = i < rows && !(qp.u[i] >= kHugeBound) ? qp.u[i] : kInfinity;
    problem.weight()[i] = kInfinity;
  }
  problem.constant() = valid ? 0 : std::numeric_limits<double>::quiet_NaN();
}

class QpSolver {
 public:
  QpSolver(const QpBatch& batch, const SolverSettings& settings, std::size_t count)
      : batch_(batch),
        settings_(settings),
        shared_(batch.P.size() == 1 && batch.A.size() == 1),
        rows_(static_cast<int>(batch.A.front().rows())),
        columns_(static_cast<int>(batch.q.front().size())),
        backend_(settings.backend != BackendKind::automatic
                     ? nullptr
                     : gpu_if_faster({Workload::kCold, rows_, columns_, static_cast<double>(count)},
                                     settings)) {
    const auto threads =
        static_cast<int>(std::min<std::size_t>(resolve_threads(settings.threads), count));
    if (!backend_)
      backend_ = settings.backend == BackendKind::cuda ? make_backend(settings.backend, threads)
                                                       : make_cpu_backend(threads);
  }

  std::size_t chunk_size(std::size_t count) const {
    const Shape shape{rows_, columns_};
    const std::size_t own_matrices = shared_ ? 0
                                             : (2 * padded(rows_) + padded(columns_)) *
                                                   static_cast<std::size_t>(padded(columns_));
    const int most = static_cast<int>(std::min<std::size_t>(count, 1 << 30));
    return std::max(
        items_that_fit(
            *backend_,
            sizeof(double) * (shape.problem_size() + shape.solution_size() + own_matrices), most),
        backend_->capabilities().threads);
  }

  void solve(std::size_t first, int count, std::vector<QpResult>& results) const {
    std::vector<MatrixSource> sources;
    std::vector<bool> valid;
    for (int k = 0; k < (shared_ ? 1 : count); ++k) {
      const QpInstance qp = instance(first + k);
      sources.push_back({columns_, qp.a.data(), qp.p.data()});
      const bool finite = qp.p.allFinite() && qp.a.allFinite();
      const char* fault = finite ? fault_of(qp.p) : nullptr;
      if (fault != nullptr && batch_.P.size() == 1) throw InputError(fault);
      valid.push_back(finite && fault == nullptr);
    }
    const auto matrices = std::make_shared<MatrixSet>(rows_, 0, sources, settings_.kkt_form);
    const Shape& shape = matrices->shape();
    std::vector<double> problems(count * shape.problem_size());
    std::vector<Job> jobs;
    for (int k = 0; k < count; ++k) {
      jobs.push_back({shared_ ? 0 : k, k, false});
      pose(instance(first + k), valid[jobs.back().matrix],
           BatchView{shape, nullptr, nullptr, problems.data()}.problem(k));
    }
    BatchSolver solver(*backend_, matrices, settings_, {count, count, false});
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
                         outcome.dual_residual, outcome.gap, outcome.path});
      certify(instance(first + k), settings_, results.back());
    }
  }

 private:
  QpInstance instance(std::size_t k) const {
    return {entry(batch_.P, k), entry(batch_.q, k), entry(batch_.A, k), entry(batch_.l, k),
            entry(batch_.u, k)};
  }

  const QpBatch& batch_;
  SolverSettings settings_;
  bool shared_;
  int rows_;
  int columns_;
  std::unique_ptr<Backend> backend_;
};

/// A falling ray shows a problem to be unbounded only if it has a feasible point.
void prefer_infeasibility(const QpBatch& batch, SolverSettings settings,
                          std::vector<QpResult>& results) {
  settings.verbose = false;
  for (std::size_t k = 0; k < results.size(); ++k) {
    const MatrixXd& a = entry(batch.A, k);
    if (results[k].status != Status::dual_infeasible || a.rows() == 0 ||
        results[k].iterations >= settings.max_iterations)
      continue;
    SolverSettings rest = settings;
    rest.max_iterations -= results[k].iterations;
    QpResult nearest =
        solve_qp(MatrixXd::Identity(a.cols(), a.cols()), Eigen::VectorXd::Zero(a.cols()), a,
                 entry(batch.l, k), entry(batch.u, k), rest);
    nearest.iterations += results[k].iterations;
    if (nearest.status == Status::primal_infeasible) results[k] = nearest;
  }
}

}  // namespace
}  // namespace detail

std::vector<QpResult> solve_qp(const QpBatch& batch, const SolverSettings& settings) {
  detail::validate(settings);
  const std::size_t count = detail::count_instances(batch);
  std::vector<QpResult> results;
  if (count == 0) return results;
  const detail::QpSolver solver(batch, settings, count);
  const std::size_t chunk = solver.chunk_size(count);
  for (std::size_t first = 0; first < count; first += chunk)
    solver.solve(first, static_cast<int>(std::min(chunk, count - first)), results);
  detail::prefer_infeasibility(batch, settings, results);
  return results;
}

QpResult solve_qp(const Eigen::MatrixXd& P, const Eigen::VectorXd& q, const Eigen::MatrixXd& A,
                  const Eigen::VectorXd& l, const Eigen::VectorXd& u,
                  const SolverSettings& settings) {
  return solve_qp(QpBatch{{P}, {q}, {A}, {l}, {u}}, settings).front();
}

}  // namespace deepcgs
