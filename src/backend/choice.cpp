#include "src/backend/choice.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "kernels/base/thread_pool.hpp"
#include "src/backend/cuda_module.hpp"

namespace deepcgs::detail {
namespace {

// The CPU's figures are rounded from the measurements in docs/performance.md and docs/fast.md, and
// the GPU's from the model in docs/cuda.md. They need only be right to a factor of two or so.

constexpr double kColdIterations = 20;
constexpr double kFastIterations = 33;
/// Of one core, with transforms counted as the direct sum.
constexpr double kCoreFlops = 70e9;
/// Seconds for each coordinate in each iteration, beside the matrix work.
constexpr double kCoreVectorWork = 150e-9;
constexpr double kGpuVectorWork = 1e-9;
/// A CPU's active-set updates against its cold solves. A GPU has nothing like them.
constexpr double kWarmShare = 0.03;
/// A condensed step is bound by the caches, and reaches this share of either processor's rate.
constexpr double kCondensedShare = 0.1;
constexpr double kLeastCoreStep = 1.5e-6;
constexpr double kGpuShare = 0.6;
/// The steps that an audit solves again.
constexpr double kAuditShare = 1.0 / 185;
/// Seconds to load the libraries and start the device.
constexpr double kGpuStart = 2;
/// Seconds that a step of a batch takes however small it is: in all, and for each row of the KKT
/// matrix.
constexpr double kExactLatency = 10e-3;
constexpr double kExactLatencyEach = 0.2e-3;
constexpr double kFastLatency = 5e-3;
constexpr double kCondensedLatency = 50e-6;
constexpr double kHostPlantLatency = 200e-6;

double cold_seconds(const Workload& work, double flops, double vector_work) {
  const double order = std::min(work.rows, work.columns);
  return kColdIterations *
         ((assembly_flops(order, std::max(work.rows, work.columns)) + cholesky_flops(order)) /
              flops +
          vector_work * (work.rows + work.columns));
}

/// Of one step of one instance, when the processor is full.
double step_seconds(const Workload& work, double single_flops, double double_flops,
                    double vector_work) {
  const double rows = work.rows;
  const double cold = cold_seconds(work, double_flops, vector_work);
  if (work.kind == Workload::kCondensed) return 2 * rows * rows / (kCondensedShare * double_flops);
  if (work.kind != Workload::kFast) return cold;
  return kFastIterations * 4 * rows * (rows + work.columns) / single_flops + kAuditShare * cold;
}

double cpu_seconds(const Workload& work, int threads) {
  const double each = step_seconds(work, kCoreFlops, kCoreFlops, kCoreVectorWork) *
                      (work.kind == Workload::kWarm ? kWarmShare : 1);
  return work.steps * (each + kLeastCoreStep) * std::max(1.0, work.instances / threads);
}

double gpu_seconds(const Workload& work, const Capabilities& gpu) {
  double latency = kExactLatency + kExactLatencyEach * std::min(work.rows, work.columns);
  if (work.kind == Workload::kFast) latency = kFastLatency;
  if (work.kind == Workload::kCondensed) latency = kCondensedLatency;
  if (work.plant_on_host) latency += kHostPlantLatency;
  const double each = step_seconds(work, kGpuShare * gpu.single_flops, kGpuShare * gpu.double_flops,
                                   kGpuVectorWork);
  return kGpuStart + work.steps * (latency * std::max(1.0, work.instances / gpu.loops_to_fill) +
                                   work.instances * each);
}

}  // namespace

std::unique_ptr<Backend> gpu_if_faster(const std::function<Workload()>& workload, int threads,
                                       std::string& reason, Seat seat) {
  const auto refuse = [&](std::string_view cause) {
    reason = fmt::format("using the CPU, because {}", cause);
    return nullptr;
  };
  try {
    require_cuda_driver();
    const Workload work = workload();
    if (work.instances <= 1) return refuse("one loop or problem at a time cannot fill a GPU");
    if (work.rows == 0 && work.columns == 0) return refuse("this method does its work on the host");
    threads = resolve_threads(threads);
    const double cpu = cpu_seconds(work, threads);
    if (cpu <= gpu_seconds(work, {1, 1 << 30, false, kInfinity, kInfinity}))
      return refuse("this work is too small to gain from a GPU");
    std::unique_ptr<Backend> gpu = cuda_module().make_backend(seat);
    const double ratio = gpu_seconds(work, gpu->capabilities()) / cpu;
    const std::string cores = fmt::format("{} thread{}", threads, threads > 1 ? "s" : "");
    if (ratio >= 1)
      return refuse(fmt::format("by a rough model {} would take {:.1f} times as long as {}",
                                gpu->hardware(), ratio, cores));
    reason = fmt::format("using {}, because by a rough model it is {:.1f} times as fast as {}",
                         gpu->hardware(), 1 / ratio, cores);
    return gpu;
  } catch (const BackendError& error) {
    return refuse(error.what());
  }
}

std::unique_ptr<Backend> gpu_if_faster(const Workload& workload, const SolverSettings& settings) {
  std::string reason;
  std::unique_ptr<Backend> gpu = gpu_if_faster([&] { return workload; }, settings.threads, reason);
  if (settings.verbose) fmt::print(stderr, "{}\n", reason);
  return gpu;
}

}  // namespace deepcgs::detail
