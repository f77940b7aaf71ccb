#include "src/solver/qp_batch.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "kernels/base/thread_pool.hpp"

namespace deepcgs::detail {
namespace {

constexpr Eigen::Index kMaxSize = 40000;
constexpr std::size_t kMaxInstances = 1 << 30;
/// A thread's share of a chunk should stay in its cache from set-up to read-out, but must have
/// enough instances to keep the threads evenly loaded.
constexpr std::size_t kCachedBytes = 1 << 19;
constexpr std::size_t kLeastEach = 16;

Shape shape_of(const QpBatch& batch) {
  return {static_cast<int>(batch.A.front().rows()), static_cast<int>(batch.q.front().size())};
}

}  // namespace

std::size_t count_instances(std::initializer_list<std::pair<const char*, std::size_t>> counts) {
  std::size_t count = 0;
  for (const auto& [name, own] : counts) count = std::max(count, own);
  for (const auto& [name, own] : counts) {
    if (own == 1 || own == count) continue;
    throw InputError(
        fmt::format("{} has {} instances, but the batch has {}; give one for each, or one for all",
                    name, own, count));
  }
  if (count > kMaxInstances)
    throw InputError(fmt::format("a batch may have {} instances at most", kMaxInstances));
  return count;
}

void require_supported(const char* name, Eigen::Index variables, Eigen::Index rows) {
  if (variables == 0 || variables > kMaxSize || rows > 25 * kMaxSize) {
    throw InputError(fmt::format("{} must have from 1 to {} {}, and A at most {} rows", name,
                                 kMaxSize, *name == 'q' ? "entries" : "columns", 25 * kMaxSize));
  }
}

void refuse_size(const char* name, Eigen::Index rows, Eigen::Index columns,
                 Eigen::Index wanted_rows, Eigen::Index wanted_columns) {
  throw InputError(fmt::format("{} is {}×{}, but must be {}×{} to fit the other arguments", name,
                               rows, columns, wanted_rows, wanted_columns));
}

std::size_t count_instances(const QpBatch& batch) {
  const std::size_t count = count_instances({{"q", batch.q.size()},
                                             {"P", batch.P.size()},
                                             {"A", batch.A.size()},
                                             {"l", batch.l.size()},
                                             {"u", batch.u.size()}});
  if (count == 0) return 0;
  const Eigen::Index n = batch.q.front().size();
  const Eigen::Index m = batch.A.front().rows();
  require_supported("q", n, m);
  for (const Eigen::VectorXd& q : batch.q) require_size("q", q, n, 1);
  for (const Eigen::MatrixXd& p : batch.P) require_size("P", p, n, n);
  for (const Eigen::MatrixXd& a : batch.A) require_size("A", a, m, n);
  for (const Eigen::VectorXd& l : batch.l) require_size("l", l, m, 1);
  for (const Eigen::VectorXd& u : batch.u) require_size("u", u, m, 1);
  return count;
}

std::unique_ptr<Backend> backend_for(const SolverSettings& settings, std::size_t count,
                                     const std::function<ProbeResult(Backend&, int)>& probe) {
  if (settings.backend == BackendKind::cuda) return make_backend(settings.backend, 1);
  const auto threads =
      static_cast<int>(std::min<std::size_t>(resolve_threads(settings.threads), count));
  std::unique_ptr<Backend> cpu = make_cpu_backend(threads);
  std::unique_ptr<Backend> gpu = gpu_if_faster(
      *cpu, [&] { return solves(count, *cpu, probe); }, settings);
  return gpu ? std::move(gpu) : std::move(cpu);
}

std::size_t chunk_size(const QpBatch& batch, const Backend& backend, std::size_t count) {
  const Shape shape = shape_of(batch);
  const std::size_t own_matrices = shares_matrices(batch)
                                       ? 0
                                       : (2 * padded(shape.rows) + padded(shape.columns)) *
                                             static_cast<std::size_t>(padded(shape.columns));
  const std::size_t bytes =
      sizeof(double) * (shape.problem_size() + shape.solution_size() + own_matrices);
  const Capabilities able = backend.capabilities();
  if (able.host_memory && own_matrices > 0)
    count = std::min(count, able.threads * std::max(kCachedBytes / bytes, kLeastEach));
  return std::max(items_that_fit(backend, bytes, static_cast<int>(count)), able.threads);
}

}  // namespace deepcgs::detail
