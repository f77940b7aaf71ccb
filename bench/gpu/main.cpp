// Counts what uneven batches of closed loops ask of a GPU, on the emulator, and feeds the model.

#include <fmt/format.h>

#include <CLI/CLI.hpp>
#include <map>
#include <optional>

#include "bench/gpu/model.hpp"
#include "src/backend/cuda/cuda_backend.hpp"
#include "src/cli/ship_workload.hpp"
#include "tests/emulator/emulator.hpp"

namespace deepcgs::bench {
namespace {

using emulator::Call;

constexpr double kModelledLoops = 1000;

struct Case {
  const char* name;
  std::vector<std::string> overrides;
  int settling_steps;  ///< Run before the counted ones.
  int steps;
};

/// The ships' speeds differ, so they meet the switch at different times.
cli::ShipWorkload workload_of(const Case& one) {
  std::vector<std::string> overrides = {
      "scenario.operating_point=11.55", "monte_carlo.initial_state.U={std=0.04}",
      fmt::format("scenario.duration={}", 0.1 * (one.settling_steps + one.steps))};
  overrides.insert(overrides.end(), one.overrides.begin(), one.overrides.end());
  return cli::ShipWorkload(overrides);
}

void print_counts(const std::vector<Entry>& entries, int ships, double steps) {
  std::map<Call::Kind, double> calls;
  Work total;
  for (const Entry& entry : entries) {
    calls[entry.call.kind] += 1 / steps;
    const Work work = work_of(entry, kModelledLoops / ships);
    total.flops += work.flops / (steps * kModelledLoops);
    total.bytes += work.bytes / (steps * kModelledLoops);
  }
  fmt::print(
      "  a step of the batch: {:.4g} launches, {:.4g} library calls, {:.4g} copies, {:.4g} waits\n"
      "  a step of one ship: {:.4g} MFLOP, {:.4g} MB\n",
      calls[Call::kKernel],
      calls[Call::kGemm] + calls[Call::kGemv] + calls[Call::kCholesky] +
          calls[Call::kSubstitution] + calls[Call::kThrust],
      calls[Call::kCopy], calls[Call::kWait], total.flops / 1e6, total.bytes / 1e6);
}

void print_model(const std::vector<Entry>& entries, int ships, double steps) {
  for (const Gpu& gpu : kGpus) {
    std::map<std::string, double> parts;
    double seconds = 0;
    for (const Entry& entry : entries) {
      const double own = seconds_of(entry, gpu, kModelledLoops / ships) / steps;
      parts[entry.activity] += own;
      seconds += own;
    }
    fmt::print("  model, {:>8}: {:8.0f} steps a second; ms a step:", gpu.name,
               kModelledLoops / seconds);
    for (const auto& [activity, part] : parts) fmt::print(" {} {:.3g};", activity, 1e3 * part);
    fmt::print("\n");
  }
}

void count(const Case& one, int ships) {
  const cli::ShipWorkload workload = workload_of(one);
  const auto backend = detail::make_cuda_backend();
  std::optional<Ledger> ledger;
  int steps = 0;
  const auto outcomes =
      workload.loops(*backend, ships)->run(workload.starts(ships, true), [&](double /*seconds*/) {
        if (++steps == one.settling_steps) ledger.emplace();
      });
  const detail::Dimensions d = workload.setup.dimensions();
  const int width = d.inputs + d.outputs + detail::kTraceFields;
  double blending = 0;
  for (const detail::LoopOutcome& outcome : outcomes) {
    for (int step = one.settling_steps; step < outcome.metrics.steps; ++step)
      blending += outcome.trace[step * width + d.inputs + d.outputs + detail::kTraceBlend] < 1;
  }
  fmt::print("\n{}: {} ships over {} steps, {:.0f}% of them in a switch\n", one.name, ships,
             one.steps, 100 * blending / (ships * one.steps));
  print_counts(ledger->entries(), ships, one.steps);
  print_model(ledger->entries(), ships, one.steps);
  std::fflush(stdout);
}

}  // namespace
}  // namespace deepcgs::bench

int main(int count, char** arguments) try {
  using namespace deepcgs::bench;
  const std::vector<Case> cases = {{"exact", {}, 10, 3}};
  int ships = 32;
  std::vector<std::string> only;
  CLI::App app("Counts a GPU's work on the emulator, and models its time");
  app.add_option("--ships", ships, "Loops in the emulated batch")->check(CLI::Range(1, 1000));
  app.add_option("--only", only, "The cases to count");
  CLI11_PARSE(app, count, arguments);
  print_assumptions();
  for (const Case& one : cases) {
    if (only.empty() || std::ranges::count(only, one.name) > 0) deepcgs::bench::count(one, ships);
  }
} catch (const std::exception& error) {
  std::fputs(error.what(), stderr);
  return 1;
}
