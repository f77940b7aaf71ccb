#include "src/backend/choice.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "kernels/base/deadline.hpp"
#include "src/backend/cuda_module.hpp"

namespace deepcgs::detail {
namespace {

/// If the CPU needs fewer seconds than this, loading NVIDIA's libraries is not worthwhile.
constexpr double kLeastSecondsForGpu = 2;
/// A shorter probe of the CPU would mostly time the setting up.
constexpr double kLeastProbeSeconds = 0.1;
/// Probes may take at most this fraction of the work. On a GPU they also stop after the following
/// number of seconds.
constexpr double kProbedFraction = 0.1;
constexpr double kMostProbeSeconds = 20;
/// Each probe has this many times as many instances as the one before.
constexpr int kProbeGrowth = 4;

struct TimedProbe {
  ProbeResult probe;
  int count;
  double cost;       ///< The seconds that the probe took.
  double projected;  ///< The seconds that all the work would take, in batches of this size.
};

TimedProbe run_probe(const Workload& work, Backend& backend, double count) {
  const Stopwatch watch;
  ProbeResult probe = work.probe(backend, static_cast<int>(count));
  const double projected =
      probe.seconds * backend.capabilities().sharers * work.instances / static_cast<int>(count);
  return {std::move(probe), static_cast<int>(count), watch.seconds(), projected};
}

TimedProbe time_cpu(const Workload& work, Backend& cpu) {
  const double most =
      std::min(work.instances, kProbedFraction * work.instances / work.probed_fraction);
  TimedProbe last = run_probe(work, cpu, work.least);
  while (last.projected >= kLeastSecondsForGpu && last.cost < kLeastProbeSeconds &&
         kProbeGrowth * static_cast<double>(last.count) <= most)
    last = run_probe(work, cpu, kProbeGrowth * last.count);
  return last;
}

bool agree(const ProbeResult& expected, const ProbeResult& actual) {
  for (std::size_t k = 0; k < std::min(expected.answers.size(), actual.answers.size()); ++k) {
    const bool both_absent = std::isnan(expected.answers[k]) && std::isnan(actual.answers[k]);
    if (!both_absent &&
        !(std::abs(actual.answers[k] - expected.answers[k]) <= expected.tolerances[k]))
      return false;
  }
  return true;
}

BackendChoice cpu_because(std::string_view cause, bool gpu_is_faulty = false) {
  return {nullptr, fmt::format("using the CPU, because {}", cause), gpu_is_faulty};
}

/// A larger batch never lowers a GPU's throughput, so the probe grows only until the GPU beats the
/// CPU.
BackendChoice compare_with_gpu(const Workload& work, const TimedProbe& on_cpu,
                               std::unique_ptr<Backend> gpu) {
  const double most = std::max<double>(
      std::min<double>(work.instances, gpu->capabilities().loops_to_fill), work.least);
  // The first probe pays for loading the kernels, so only its answers count.
  TimedProbe last = run_probe(work, *gpu, work.least);
  const Deadline budget(std::min(kProbedFraction * on_cpu.projected, kMostProbeSeconds));
  double count = work.least;
  while (agree(on_cpu.probe, last.probe)) {
    last = run_probe(work, *gpu, count);
    if (!agree(on_cpu.probe, last.probe)) break;
    const double gain = on_cpu.projected / last.projected;
    if (gain > 1) {
      std::string reason = fmt::format(
          "using {}, because in a probe it gave the CPU's answers {:.1f} times as fast, on a batch "
          "of {}",
          gpu->hardware(), gain, last.count);
      return {std::move(gpu), std::move(reason)};
    }
    if (count >= most || last.cost > budget.seconds_left())
      return cpu_because(fmt::format("in a probe {} took {:.1f} times as long, on a batch of {}",
                                     gpu->hardware(), 1 / gain, last.count));
    count = std::min(kProbeGrowth * count, most);
  }
  return cpu_because(fmt::format("in a probe the answers of {} differed from the CPU's; `deepcgs "
                                 "selftest --backend cuda` checks that GPU",
                                 gpu->hardware()),
                     true);
}

}  // namespace

void ProbeResult::add_objective(Status status, double objective, const SolverSettings& settings) {
  const bool known = status == Status::solved || status == Status::inaccurate;
  add(known ? objective : NAN, std::max(1e-5, 100 * settings.eps_rel) * std::abs(objective) +
                                   std::max(1e-6, 100 * settings.eps_abs));
}

void ProbeResult::add_gradient(std::span<const double> entries) {
  double largest = 0;
  for (const double entry : entries) largest = std::max(largest, std::abs(entry));
  for (const double entry : entries) add(entry, 1e-3 * largest + 1e-6);
}

Workload solves(std::size_t count, const Backend& cpu,
                const std::function<ProbeResult(Backend&, int)>& probe) {
  return {static_cast<double>(count), cpu.capabilities().threads,
          [probe](Backend& backend, int first) {
            const Stopwatch watch;
            ProbeResult found = probe(backend, first);
            found.seconds = watch.seconds();
            return found;
          }};
}

BackendChoice choose_backend(Backend& cpu, const std::function<Workload()>& workload,
                             const std::function<std::unique_ptr<Backend>()>& open_gpu) {
  constexpr const char* kTooSmall = "this work is too small to gain from a GPU";
  bool started = false;
  try {
    require_cuda_driver();
    Workload work = workload();
    if (work.instances <= 1) return cpu_because("one loop or problem at a time cannot fill a GPU");
    if (!work.probe) return cpu_because("this method does its work on the host");
    work.least = static_cast<int>(std::min<double>(work.least, work.instances));
    if (work.least * work.probed_fraction > kProbedFraction * work.instances)
      return cpu_because(kTooSmall);
    const TimedProbe on_cpu = time_cpu(work, cpu);
    if (on_cpu.projected < kLeastSecondsForGpu) return cpu_because(kTooSmall);
    std::unique_ptr<Backend> gpu = open_gpu();
    started = true;
    return compare_with_gpu(work, on_cpu, std::move(gpu));
  } catch (const BackendError& error) {
    return cpu_because(error.what(), started);
  }
}

std::unique_ptr<Backend> gpu_if_faster(Backend& cpu, const std::function<Workload()>& workload,
                                       const SolverSettings& settings) {
  if (settings.backend != BackendKind::automatic) return nullptr;
  BackendChoice choice =
      choose_backend(cpu, workload, [] { return cuda_module().make_backend({}); });
  if (settings.verbose || choice.gpu_is_faulty) fmt::print(stderr, "deepcgs: {}\n", choice.reason);
  return std::move(choice.gpu);
}

}  // namespace deepcgs::detail
