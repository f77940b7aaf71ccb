// Runs uneven batches of closed loops on the emulator, counts the work that they give a GPU, and
// passes the counts to the model of its time.

#include <fmt/format.h>

#include <CLI/CLI.hpp>
#include <map>
#include <optional>

#include "bench/gpu/model.hpp"
#include "src/backend/cuda/cuda_backend.hpp"
#include "src/diagnostics/ship_workload.hpp"

namespace deepcgs::bench {
namespace {

using emulator::Call;
using Overrides = std::vector<std::string>;

constexpr double kModelledLoops = 1000;

struct Case : detail::UnevenBatch {
  std::string name;
  double most_waits;  ///< The limit on the host's waits in one step of the batch.
  /// The limits on the work in one step of one ship.
  double most_double_flops = kInfinity;
  double most_bytes = kInfinity;
};

std::vector<Case> all_cases() {
  return {{detail::uneven_batch("exact"), "exact", kInfinity, 700e6, 225e6},
          {detail::uneven_batch("single"), "single", kInfinity, 150e6, 225e6},
          {detail::uneven_batch("fast"), "fast", 5},
          {detail::uneven_batch("condensed"), "condensed", 1.0 / 64}};
}

/// What a batch did over the counted steps.
struct Tally {
  double seconds = 0;
  double triangular_solves = 0;
  double products = 0;
  double iterations = 0;  ///< The mean iterations of a step, over the whole run.
  double switching = 0;   ///< The mean fraction of the ships that are in a switch.
};

Tally run(const Case& one, const Overrides& more, detail::Backend& backend, int ships,
          std::optional<Ledger>* ledger = nullptr) {
  const detail::ShipWorkload workload = one.workload(more);
  const auto loops = workload.loops(backend, ships);
  Tally tally;
  detail::Profile before;
  int step = 0;
  const auto begin_counting = [&] {
    tally.seconds = 0;
    before = loops->solver()->profile();
    if (ledger != nullptr) ledger->emplace();
  };

  if (one.settling_steps == 0) begin_counting();
  const auto outcomes = loops->run(workload.starts(ships, true), [&](double seconds) {
    tally.seconds += seconds;
    if (++step == one.settling_steps) begin_counting();
  });
  const detail::Profile after = loops->solver()->profile();
  tally.triangular_solves = static_cast<double>(after.triangular_solves - before.triangular_solves);
  tally.products = static_cast<double>(after.products - before.products);
  const detail::Dimensions d = workload.setup.dimensions();
  const int width = d.inputs + d.outputs + detail::kTraceFields;
  for (const detail::LoopOutcome& outcome : outcomes) {
    if (outcome.metrics.unsolved_steps > 0) throw std::runtime_error("a step was not solved");
    tally.iterations += outcome.metrics.iterations / (ships * outcome.metrics.steps);
    for (step = one.settling_steps; step < outcome.metrics.steps; ++step) {
      if (outcome.trace[step * width + d.inputs + d.outputs + detail::kTraceBlend] < 1)
        tally.switching += 1.0 / (ships * one.steps);
    }
  }
  return tally;
}

bool verdict(const char* name, double value, bool met) {
  fmt::print("  {:<58} {:10.4g}  {}\n", name, value, met ? "met" : "MISSED");
  return met;
}

bool print_counts(const Case& one, const std::vector<Entry>& entries, int ships) {
  std::map<Call::Kind, double> calls;
  Work total;
  std::map<std::string, Work> parts;
  for (const Entry& entry : entries) {
    calls[entry.call.kind] += 1.0 / one.steps;
    const Work work = work_of(entry, kModelledLoops / ships) / (one.steps * kModelledLoops);
    total += work;
    parts[entry.activity] += work;
  }
  fmt::print(
      "  a step of the batch: {:.4g} launches, {:.4g} library calls, {:.4g} copies, {:.4g} waits\n",
      calls[Call::kKernel], calls[Call::kGemm] + calls[Call::kCholesky] + calls[Call::kThrust],
      calls[Call::kCopy], calls[Call::kWait]);
  const auto print = [](const std::string& name, const Work& work) {
    fmt::print("  {:<20} {:8.4g} MFLOP, {:8.4g} of them in double precision, and {:8.4g} MB\n",
               name, work.flops / 1e6, work.double_flops / 1e6, work.bytes / 1e6);
  };
  print("a step of one ship:", total);
  for (const auto& [activity, part] : parts) print("  " + activity, part);
  bool met = true;
  for (const auto& [name, value, most] :
       {std::tuple{"waits in a step", calls[Call::kWait], one.most_waits},
        {"MFLOP in double precision", total.double_flops / 1e6, one.most_double_flops / 1e6},
        {"MB", total.bytes / 1e6, one.most_bytes / 1e6}}) {
    if (most < kInfinity) met &= verdict(name, value, value <= most);
  }
  return met;
}

void print_model(const Case& one, const std::vector<Entry>& entries, int ships, const Gpu& gpu) {
  for (const Assumptions& assumed : kAssumptions) {
    std::map<std::string, double> parts;
    double seconds = 0;
    for (const Entry& entry : entries) {
      const double own = seconds_of(entry, gpu, assumed, kModelledLoops / ships) / one.steps;
      parts[entry.activity] += own;
      seconds += own;
    }
    fmt::print("  model, {:>9}, {:>8}: {:8.0f} steps a second; ms a step:", gpu.name, assumed.name,
               kModelledLoops / seconds);
    for (const auto& [activity, part] : parts) fmt::print(" {} {:.3g};", activity, 1e3 * part);
    fmt::print("\n");
  }
}

bool count(const Case& one, const Overrides& more, int ships) {
  const auto cpu = detail::make_cpu_backend(1);
  const Tally measured = run(one, more, *cpu, ships);
  std::optional<Ledger> ledger;
  const Tally counted = run(one, more, *detail::make_cuda_backend(), ships, &ledger);
  fmt::print(
      "\n{}: {} ships over {} steps, {:.0f}% of them in a switch; {:.1f} iterations a step\n",
      one.name, ships, one.steps, 100 * counted.switching, counted.iterations);
  bool met = print_counts(one, ledger->entries(), ships);
  if (one.name == "exact") {
    // The CPU solves one instance at a time, so it does only the work that each instance needs.
    // With warm starts off, it starts from the splitting as the GPU does.
    Overrides same_method = more;
    same_method.emplace_back("controller.warm_start=false");
    const Tally needed = run(one, same_method, *cpu, ships);
    const double solves = counted.triangular_solves / needed.triangular_solves;
    const double products = counted.products / needed.products;
    met &= verdict("triangular solves, over those needed", solves, solves <= 1.3);
    met &= verdict("products, over those needed", products, products <= 1.3);
  }
  for (const Gpu& gpu : kGpus) print_model(one, ledger->entries(), ships, gpu);
  fmt::print("  measured, {}: {:.0f} steps a second\n", cpu->hardware(),
             ships * one.steps / measured.seconds);
  std::fflush(stdout);
  return met;
}

}  // namespace
}  // namespace deepcgs::bench

int main(int count, char** arguments) try {
  using namespace deepcgs::bench;
  int ships = 32;
  std::vector<std::string> only;
  Overrides more;
  CLI::App app("Counts a GPU's work on the emulator, and models its time");
  app.add_option("--ships", ships, "The number of loops in the emulated batch")
      ->check(CLI::Range(1, 1000));
  app.add_option("--only", only, "The cases to count")
      ->check(CLI::IsMember({"exact", "single", "fast", "condensed"}));
  app.add_option("--set", more, "Changes to the study, as KEY=VALUE");
  CLI11_PARSE(app, count, arguments);
  print_assumptions();
  bool met = true;
  for (const Case& one : all_cases()) {
    if (only.empty() || std::ranges::count(only, one.name) > 0)
      met &= deepcgs::bench::count(one, more, ships);
  }
  return met ? 0 : 1;
} catch (const std::exception& error) {
  std::fputs(error.what(), stderr);
  return 1;
}
