#include <fmt/format.h>

#include "src/options/table.hpp"
#include "src/solver/adjoint.hpp"
#include "src/solver/qp_batch.hpp"
#include "src/solver/qp_verdicts.hpp"

namespace deepcgs {
namespace detail {
namespace {

class QpDifferentiator {
 public:
  QpDifferentiator(const QpBatch& batch, const std::vector<QpResult>& results,
                   const std::vector<Eigen::VectorXd>& dx)
      : batch_(batch),
        results_(results),
        dx_(dx),
        rows_(static_cast<int>(batch.A.front().rows())),
        columns_(static_cast<int>(batch.q.front().size())) {
    for (const QpResult& result : results) {
      if (has_optimum(result.status) && (result.x.size() != columns_ || result.y.size() != rows_ ||
                                         std::ssize(result.active) != rows_))
        throw InputError(
            "results do not belong to this batch, as their sizes differ from the batch's");
    }
    for (const Eigen::VectorXd& own : dx) {
      if (own.size() != columns_)
        throw InputError(fmt::format("dx has {} entries, but x has {}", own.size(), columns_));
    }
  }

  void run(Backend& backend, const SolverSettings& settings, std::size_t first, int count,
           const std::function<void(const QpGradient&)>& take) const {
    const bool shared = shares_matrices(batch_);
    std::vector<MatrixSource> sources;
    for (int k = 0; k < (shared ? 1 : count); ++k) {
      const QpInstance qp = instance(first + k);
      sources.push_back(
          {.columns = columns_, .a = qp.a.data(), .p = qp.p.data(), .roughly_scaled = true});
    }
    const auto matrices = std::make_shared<MatrixSet>(rows_, 0, sources, settings.kkt_form);
    AdjointBatch adjoints(*matrices, count);
    Eigen::VectorXd x(rows_ + columns_);
    Eigen::VectorXd multiplier = Eigen::VectorXd::Zero(x.size());
    Eigen::VectorXd seed = multiplier;
    std::vector<char> held(x.size());
    for (int k = 0; k < count; ++k) {
      const QpResult& result = results_[first + k];
      if (!has_optimum(result.status)) continue;
      const QpInstance qp = instance(first + k);
      if (rows_ > 0) x.head(rows_).noalias() = qp.a * result.x;
      x.tail(columns_) = result.x;
      multiplier.head(rows_) = result.y;
      seed.tail(columns_) = entry(dx_, first + k);
      std::copy(result.active.begin(), result.active.end(), held.begin());
      pose_qp(qp, true, adjoints.problem(k));
      adjoints.pose(k, shared ? 0 : k, x.data(), multiplier.data(), held.data(), seed.data());
    }
    BatchSolver solver(backend, matrices, settings, {count, count, false});
    adjoints.solve(solver);
    QpGradient gradient;
    for (int k = 0; k < count; ++k) {
      read(adjoints, k, results_[first + k], gradient);
      take(gradient);
    }
  }

 private:
  QpInstance instance(std::size_t k) const {
    return {entry(batch_.P, k), entry(batch_.q, k), entry(batch_.A, k), entry(batch_.l, k),
            entry(batch_.u, k)};
  }

  void read(AdjointBatch& adjoints, int k, const QpResult& result, QpGradient& gradient) const {
    gradient.P.setZero(columns_, columns_);
    gradient.q.setZero(columns_);
    gradient.A.setZero(rows_, columns_);
    gradient.l.setZero(rows_);
    gradient.u.setZero(rows_);
    gradient.status = gradient_status(result.status, adjoints.status(k));
    if (!has_optimum(gradient.status)) return;
    const Solution adjoint = adjoints.adjoint(k);
    const Eigen::VectorXd& v = gradient.q = Eigen::VectorXd::Map(adjoint.x() + rows_, columns_);
    Eigen::VectorXd by_bounds(rows_);
    for (int i = 0; i < rows_; ++i)
      (adjoints.is_upper(k, i) ? gradient.u : gradient.l)[i] = by_bounds[i] =
          adjoints.by_bound(k, i);
    for (int j = 0; j < columns_; ++j) {
      gradient.P.col(j) = 0.5 * result.x[j] * v + 0.5 * v[j] * result.x;
      gradient.A.col(j) = v[j] * result.y - result.x[j] * by_bounds;
    }
  }

  const QpBatch& batch_;
  const std::vector<QpResult>& results_;
  const std::vector<Eigen::VectorXd>& dx_;
  int rows_;
  int columns_;
};

}  // namespace

void for_each_gradient(const QpBatch& batch, const std::vector<QpResult>& results,
                       const std::vector<Eigen::VectorXd>& dx, const SolverSettings& settings,
                       const std::function<void(const QpGradient&)>& take) {
  validate(settings);
  const std::size_t count = count_instances(batch);
  if (results.size() != count || (dx.size() != count && dx.size() != 1)) {
    throw InputError(fmt::format("the batch has {} instances, but results has {} and dx has {}",
                                 count, results.size(), dx.size()));
  }
  if (count == 0) return;
  const QpDifferentiator differentiator(batch, results, dx);
  const auto differentiate = [&](Backend& backend, std::size_t last, const auto& use) {
    const std::size_t chunk = chunk_size(batch, backend, last);
    for (std::size_t first = 0; first < last; first += chunk)
      differentiator.run(backend, settings, first, static_cast<int>(std::min(chunk, last - first)),
                         use);
  };
  const auto probe = [&](Backend& backend, int last) {
    ProbeResult found;
    differentiate(backend, last, [&](const QpGradient& own) {
      found.add_gradient({own.q.data(), static_cast<std::size_t>(own.q.size())});
    });
    return found;
  };
  differentiate(*backend_for(settings, count, probe), count, take);
}

}  // namespace detail

std::vector<QpGradient> gradient(const QpBatch& batch, const std::vector<QpResult>& results,
                                 const std::vector<Eigen::VectorXd>& dx,
                                 const SolverSettings& settings) {
  std::vector<QpGradient> gradients;
  detail::for_each_gradient(batch, results, dx, settings,
                            [&](const QpGradient& own) { gradients.push_back(own); });
  return gradients;
}

}  // namespace deepcgs
