#include "src/solver/qp_batch.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "kernels/base/thread_pool.hpp"

namespace deepcgs::detail {
namespace {

constexpr Eigen::Index kMaxSize = 40000;
/// A thread's share of a chunk stays in its cache from set-up to read-out, but has enough instances
/// to keep the threads evenly loaded.
constexpr std::size_t kCachedBytes = 1 << 19;
constexpr std::size_t kLeastEach = 16;

Shape shape_of(const QpBatch& batch) {
  return {static_cast<int>(batch.A.front().rows()), static_cast<int>(batch.q.front().size())};
}

}  // namespace

std::size_t count_instances(const QpBatch& batch) {
  const std::size_t count =
      std::max({batch.P.size(), batch.q.size(), batch.A.size(), batch.l.size(), batch.u.size()});
  const auto require = [&](const char* name, const auto& list, Eigen::Index rows,
                           Eigen::Index columns) {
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
  const Eigen::Index n = batch.q.empty() ? 0 : batch.q.front().size();
  const Eigen::Index m = batch.A.empty() ? 0 : batch.A.front().rows();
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
  const int most = static_cast<int>(std::min<std::size_t>(count, 1 << 30));
  return std::max(items_that_fit(backend, bytes, most), able.threads);
}

}  // namespace deepcgs::detail
