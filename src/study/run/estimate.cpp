#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <numeric>

#include "kernels/base/deadline.hpp"
#include "kernels/base/thread_pool.hpp"
#include "src/study/results/result_rows.hpp"
#include "src/study/run/program_cache.hpp"

namespace deepcgs {
namespace {

/// The number of grid points that are timed, and the time for each. Together they take about ten
/// seconds.
constexpr std::int64_t kSampledPoints = 6;
constexpr double kSecondsPerSample = 1.5;
/// Fast loops are timed in a batch that is large enough to run at their usual speed.
constexpr int kFastLoopsTimed = 4;
/// More steps than this cannot run in kSecondsPerSample, so longer tables need not be built.
constexpr int kMostStepsTimed = 4'000'000;
constexpr double kBytesPerNumber = 18;

/// Returns the memory that the process already holds. The libraries alone may take more than a
/// small study.
double resident_bytes() {
  double mapped_pages = 0;
  double resident_pages = 0;
  std::ifstream("/proc/self/statm") >> mapped_pages >> resident_pages;
  return resident_pages * static_cast<double>(sysconf(_SC_PAGESIZE));
}

/// The first step has no warm start, so the rest of a run is extrapolated from the later half of
/// the timed steps.
double seconds_per_run(detail::ClosedLoops& loops, const detail::Setup& setup) {
  struct Enough {};
  std::vector<double> times;
  const std::vector starts(loops.capacity(), setup.start(0));
  double total = 0;
  bool cut_short = false;
  try {
    loops.run(starts, [&](double seconds) {
      times.push_back(seconds);
      if ((total += seconds) > kSecondsPerSample && times.size() > 2) throw Enough{};
    });
  } catch (const Enough&) {
    cut_short = true;
  }
  if (cut_short || std::ssize(times) == kMostStepsTimed) {
    const auto later = times.begin() + std::ssize(times) / 2;
    const double mean =
        std::accumulate(later, times.end(), 0.0) / static_cast<double>(times.end() - later);
    total += mean * static_cast<double>(setup.scenario.steps - std::ssize(times));
  }
  return total / loops.capacity();
}

}  // namespace

StudyEstimate estimate_study(const std::filesystem::path& file, const StudyOptions& options) {
  const detail::StudyFile study(file, options);
  const std::string header = detail::SummaryRows(study).header();
  const double held_already = resident_bytes();
  detail::Warnings warnings;
  for (const std::string& warning : study.warnings()) warnings.add(warning);
  detail::ProgramCache programs(warnings);
  const std::unique_ptr<detail::Backend> backend = detail::make_cpu_backend(1);
  StudyEstimate estimate;
  estimate.runs = study.runs();
  estimate.threads = static_cast<int>(
      std::min<std::int64_t>(detail::resolve_threads(options.threads), study.runs()));
  const auto runs = static_cast<double>(study.runs());
  const std::int64_t samples = std::min(study.grid().points(), kSampledPoints);
  for (std::int64_t k = 0; k < samples; ++k) {
    const detail::Setup setup = study.setup(k * study.grid().points() / samples);
    detail::Setup timed = setup;
    timed.scenario.steps = std::min(setup.scenario.steps, kMostStepsTimed);
    if (setup.law) {
      detail::Names ignored;
      const auto loops = setup.law_loops(*backend, timed.tables(), {},
                                         std::min(study.draws(), setup.cpu_group()), ignored);
      estimate.seconds +=
          seconds_per_run(*loops, setup) * runs / static_cast<double>(samples * estimate.threads);
      estimate.memory_bytes = std::max(estimate.memory_bytes, held_already);
      continue;
    }
    const detail::Stopwatch watch;
    const std::shared_ptr<const detail::Program> program =
        programs.program(setup, setup.monte_carlo.seed_of(0));
    const double building = watch.seconds();
    detail::ClosedLoops loops(
        *backend, program, setup.options.solver, setup.plant, timed.tables(),
        std::min(study.draws(), setup.shares_projections() ? kFastLoopsTimed : 1));
    const double each = seconds_per_run(loops, setup) +
                        building / (setup.monte_carlo.redraws_data() ? 1 : study.draws());
    estimate.seconds += each * runs / static_cast<double>(samples * estimate.threads);

    const detail::Dimensions d = setup.dimensions();
    const double trajectory =
        kBytesPerNumber * setup.scenario.steps * (2 + d.inputs + 2 * d.outputs);
    const std::size_t worker =
        detail::ClosedLoops::bytes_per_loop(*program) +
        (loops.solver() != nullptr ? d.regions * loops.solver()->profile().workspace_bytes : 0);
    estimate.memory_bytes =
        std::max(estimate.memory_bytes,
                 held_already + static_cast<double>(program->bytes()) +
                     estimate.threads * (static_cast<double>(worker) + 2 * trajectory));
    // The summary is on disk twice while it is being sorted.
    estimate.disk_bytes = std::max(
        estimate.disk_bytes, trajectory * std::min<double>(runs, setup.scenario.kept_trajectories) +
                                 2 * runs * static_cast<double>(header.size()));
  }
  for (const std::string& warning : warnings.take()) {
    if (options.on_warning) options.on_warning(warning);
  }
  return estimate;
}

}  // namespace deepcgs
