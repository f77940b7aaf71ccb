// Measures the cost of a closed-loop step of examples/coast.toml, including the plant and the
// metrics.

#include <fmt/format.h>

#include <numeric>

#include "bench/benchmarks.hpp"
#include "src/study/config/study_file.hpp"
#include "src/study/run/program_cache.hpp"

namespace deepcgs::bench {

bool step(const std::vector<std::string>& overrides) {
  const detail::StudyFile study(DEEPCGS_SOURCE_DIR "/examples/coast.toml",
                                {.overrides = overrides});
  const detail::Setup& setup = study.first();
  detail::Warnings warnings;
  const auto backend = detail::make_cpu_backend(1);
  const auto program = detail::ProgramCache(warnings).program(setup, setup.monte_carlo.seed_of(0));
  detail::ClosedLoops loops(*backend, program, setup.options.solver, setup.plant, setup.tables(),
                            1);
  const detail::LoopStart start = setup.start(0);

  // DGEMM's rate is measured throughout the run, because the speed of a shared machine drifts.
  std::vector<double> rates;
  std::vector<double> times;
  auto last = std::chrono::steady_clock::now();
  const detail::LoopOutcome outcome =
      loops
          .run(
              {&start, 1},
              [&](double /*seconds*/) {
                times.push_back(
                    std::chrono::duration<double>(std::chrono::steady_clock::now() - last).count());
                if (times.size() % 500 == 1) rates.push_back(dgemm_rate());
                last = std::chrono::steady_clock::now();
              })
          .front();

  const double rate = percentile(rates, 0.5);
  const auto steps = static_cast<double>(times.size());
  const double mean = std::accumulate(times.begin(), times.end(), 0.0) / steps;
  fmt::print("DGEMM {:.1f} GFLOP/s; {} steps, RMSE {:.3g}, {:.2f} active-set updates a step\n",
             rate / 1e9, steps, outcome.rmse, outcome.metrics.pivots / steps);
  fmt::print(
      "step, ms: mean {:.2f}, median {:.2f}, 99th percentile {:.1f}, maximum {:.1f}; {} steps over "
      "the 100 ms sample time\n",
      1e3 * mean, 1e3 * percentile(times, 0.5), 1e3 * percentile(times, 0.99),
      1e3 * percentile(times, 1),
      std::count_if(times.begin(), times.end(), [](double time) { return time > 0.1; }));
  bool met = at_most("mean step, in MFLOP of DGEMM", mean * rate / 1e6, 40);
  met &= at_most("unsolved steps", outcome.metrics.unsolved_steps, 0);
  if (loops.solver() != nullptr)
    met &= at_most("workspace of an instance in flight, MB",
                   static_cast<double>(loops.solver()->profile().workspace_bytes) / 1e6, 10);
  return met;
}

}  // namespace deepcgs::bench
