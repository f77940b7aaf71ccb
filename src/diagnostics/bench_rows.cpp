// The benchmark's ceilings, which are a processor's peak rates, and its cases of the ship. Each
// runs once to warm up, and then once for every repeat. The answers of every run are checked.

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "src/diagnostics/bench.hpp"
#include "src/diagnostics/ship_workload.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::array kPhases = {"assembly", "factorisation", "triangular_solves",
                                "products", "vector_work",   "starting_sweeps"};
/// These first steps are not typical, since the thrust falls to its lower bound during them.
constexpr int kSettlingSteps = 3;
/// The first steps of the first and the last loop of a batch are compared with the reference.
constexpr int kCheckedSteps = 6;
/// With fewer columns the data cannot fit a past window, and many steps go to the general paths.
constexpr int kLeastColumnsForPaths = 400;
/// A worker of the CPU reaches its full rate with this many loops.
constexpr int kFastLoopsOnCore = 32;
constexpr int kOtherLoopsOnCore = 4;
/// The ships differ in cost, so a single core is timed on at least this many of them.
constexpr int kLeastLoopsOnOneCore = 8;

/// One batch of ships, and the reference for its answers.
class ShipCase {
 public:
  /// The reference solves every step from cold on the CPU, and never approximately.
  ShipCase(const UnevenBatch& kind, const std::vector<std::string>& more, bool uneven)
      : kind_(kind),
        ships_(workload(more, uneven)),
        reference_(workload(reference_of(more), uneven)) {}

  struct Rates {
    Samples cold;  ///< The rate of the first step.
    Samples warm;  ///< The rate of the steps after the settling steps.
    int batch = 0;
  };

  /// On a GPU, the batch is limited to the loops that fit in memory at once. A batch that stands
  /// for a larger one is timed as if its workers were evenly loaded.
  Rates measure(Backend& backend, int workers, int batch, int repeats,
                bool stands_for_more = false) {
    if (!backend.capabilities().host_memory)
      batch = ClosedLoops::loops_that_fit(backend, *ships_.program, batch);
    const auto is_checked = [batch](int loop) { return loop == 0 || loop == batch - 1; };
    LoopTimer timer(backend, ships_.loop_set(workers, is_checked), batch);
    const std::array expected = {reference_loop(0), reference_loop(batch - 1)};
    Rates rates{{}, {}, batch};
    for (int repeat = -1; repeat < repeats; ++repeat) {
      const LoopTimes times = timer.run();
      judge(times.outcomes);
      error_ = std::max({error_, ships_.input_difference(expected[0], times.outcomes.front()),
                         ships_.input_difference(expected[1], times.outcomes.back())});
      if (repeat < 0) continue;
      const auto seconds = [&](int first, int steps) {
        return stands_for_more ? times.balanced_seconds(first, first + steps)
                               : times.seconds(first, first + steps);
      };
      rates.cold.values.push_back(batch / seconds(0, 1));
      rates.warm.values.push_back(static_cast<double>(batch) * kind_.steps /
                                  seconds(kind_.settling_steps, kind_.steps));
    }
    return rates;
  }

  /// The number of loops that keeps this many CPU workers at their full rate.
  int cpu_batch(int workers, int batch) const {
    return std::min(
        batch, workers * (kind_.path == Path::splitting ? kFastLoopsOnCore : kOtherLoopsOnCore));
  }

  /// Adds to the row whether the answers of all the measurements were right.
  void conclude(BenchJson& row) const {
    const double tolerance = kind_.path == Path::splitting ? kFastTolerance : kExactTolerance;
    row["unsolved"] = unsolved_;
    row["error"] = error_;
    if (unsolved_ > 0)
      row["fault"] = fmt::format("{} steps were not solved", unsolved_);
    else if (!(error_ <= tolerance))
      row["fault"] = fmt::format("an input is {:.2g} of its range from the reference", error_);
    else if (!took_its_path_)
      row[row["n_g"].get<int>() >= kLeastColumnsForPaths ? "fault" : "note"] =
          fmt::format("most steps did not take the path {}", to_string(kind_.path));
  }

 private:
  ShipWorkload workload(std::vector<std::string> more, bool uneven) const {
    if (uneven) return kind_.workload(more);
    more.insert(more.begin(),
                fmt::format("scenario.duration={}", 0.1 * (kind_.settling_steps + kind_.steps)));
    return ShipWorkload(more);
  }

  std::vector<std::string> reference_of(std::vector<std::string> more) const {
    more.insert(
        more.end(),
        {"controller.accuracy=exact", "controller.warm_start=false", "controller.kkt_form=auto",
         fmt::format("scenario.duration={}",
                     0.1 * std::min(kCheckedSteps, kind_.settling_steps + kind_.steps))});
    return more;
  }

  LoopOutcome reference_loop(int loop) const {
    const LoopStart start = reference_.loop_set(1, [](int /*loop*/) { return true; }).start(loop);
    return reference_.loops(*make_cpu_backend(1), 1)->run({&start, 1}).front();
  }

  void judge(const std::vector<LoopOutcome>& outcomes) {
    long steps = 0;
    long on_path = 0;
    for (const LoopOutcome& outcome : outcomes) {
      const LoopMetrics& metrics = outcome.metrics;
      steps += metrics.steps;
      on_path += metrics.steps_on(kind_.path);
      // The CPU solves some exact steps by active-set updates.
      if (kind_.path == Path::interior_point) on_path += metrics.steps_on(Path::active_set);
      unsolved_ += metrics.unsolved_steps + ships_.setup.scenario.steps - metrics.steps;
    }
    took_its_path_ = took_its_path_ && 2 * on_path > steps;
  }

  UnevenBatch kind_;
  ShipWorkload ships_;
  ShipWorkload reference_;
  long unsolved_ = 0;
  double error_ = 0;
  bool took_its_path_ = true;
};

/// Measures the same case on all the CPU's threads. If the tested back end is the CPU, its rates
/// are returned.
ShipCase::Rates on_all_threads(const BenchRig& rig, ShipCase& ships,
                               const ShipCase::Rates& tested) {
  if (!rig.on_gpu()) return tested;
  const int batch = ships.cpu_batch(rig.threads, tested.batch);
  return ships.measure(*make_cpu_backend(1), rig.threads, batch, rig.repeats, batch < tested.batch);
}

/// A profile waits for the device after each phase, so it is measured separately from the rates.
void add_phases(const BenchRig& rig, const std::vector<std::string>& overrides, int batch,
                BenchJson& row) {
  std::vector<std::string> one_step = overrides;
  one_step.emplace_back("scenario.duration=0.1");
  const ShipWorkload cold(one_step);
  if (!rig.on_gpu()) batch = std::min(batch, kOtherLoopsOnCore);
  const std::unique_ptr<ClosedLoops> loops = cold.loops(rig.tested, batch);
  const std::vector<LoopStart> starts = cold.starts(batch, false);
  double iterations = 0;
  for (const LoopOutcome& outcome : loops->run(starts))
    iterations += outcome.metrics.iterations / batch;
  loops->solver()->start_profile();
  loops->run(starts);
  const Profile profile = loops->solver()->profile();
  row["iterations"] = iterations;
  for (std::size_t k = 0; k < kPhases.size(); ++k)
    row["phase_seconds"][kPhases.at(k)] = profile.seconds.at(k) / batch;
  row["gflops"] =
      1e-9 * profile.flops / (profile.seconds[kAssembly] + profile.seconds[kFactorisation]);
  row["bytes_per_instance"] = profile.workspace_bytes + ClosedLoops::bytes_per_loop(*cold.program);
}

Samples sample_ceiling(Backend& backend, Ceiling kind, int repeats) {
  const std::unique_ptr<CeilingWork> work = backend.make_ceiling(kind);
  work->measure();
  Samples samples;
  for (int repeat = 0; repeat < repeats; ++repeat) samples.values.push_back(1e-9 * work->measure());
  return samples;
}

}  // namespace

double Samples::median() const {
  std::vector<double> sorted = values;
  std::ranges::sort(sorted);
  return (sorted[(sorted.size() - 1) / 2] + sorted[sorted.size() / 2]) / 2;
}

double Samples::spread() const {
  const auto [least, most] = std::ranges::minmax(values);
  return (most - least) / median();
}

void add_rate(BenchJson& row, const std::string& key, const std::string& prefix,
              const Samples& samples) {
  row[key] = samples.median();
  row[prefix + "spread"] = samples.values.size() > 1 ? BenchJson(samples.spread()) : BenchJson();
  row[prefix + "samples"] = samples.values;
}

BenchJson ceiling_row(const BenchRig& rig, Ceiling kind) {
  const Samples on_cpu = sample_ceiling(*make_cpu_backend(rig.threads), kind, rig.repeats);
  BenchJson row = {{"unit", kind == Ceiling::bandwidth ? "GB/s" : "GFLOP/s"}};
  add_rate(row, "rate", "", rig.on_gpu() ? sample_ceiling(rig.tested, kind, rig.repeats) : on_cpu);
  add_rate(row, "cpu_rate", "cpu_", on_cpu);
  return row;
}

BenchJson solver_row(const BenchRig& rig, int columns, const std::string& form, int batch,
                     int steps) {
  const std::vector<std::string> overrides = {"controller.kkt_form=" + form, with_columns(columns)};
  ShipCase ships({{}, Path::interior_point, kSettlingSteps, steps}, overrides, false);
  const ShipCase::Rates tested = ships.measure(rig.tested, rig.threads, batch, rig.repeats);
  const ShipCase::Rates cpu = on_all_threads(rig, ships, tested);
  BenchJson row = {{"n_g", columns}, {"kkt_form", form}, {"batch", tested.batch}};
  add_rate(row, "solves_per_second", "solve_", tested.cold);
  add_rate(row, "steps_per_second", "", tested.warm);
  add_rate(row, "cpu_solves_per_second", "cpu_solve_", cpu.cold);
  add_rate(row, "cpu_steps_per_second", "cpu_", cpu.warm);
  add_phases(rig, overrides, tested.batch, row);
  ships.conclude(row);
  return row;
}

BenchJson loop_row(const BenchRig& rig, const std::string& kind, int columns, int batch,
                   int exact_steps) {
  UnevenBatch uneven = uneven_batch(kind);
  if (uneven.path == Path::interior_point) uneven.steps = exact_steps;
  ShipCase ships(uneven, {with_columns(columns)}, true);
  const ShipCase::Rates tested = ships.measure(rig.tested, rig.threads, batch, rig.repeats);
  BenchJson row = {{"loop", kind}, {"n_g", columns}, {"batch", tested.batch}};
  add_rate(row, "steps_per_second", "", tested.warm);
  add_rate(row, "cpu_steps_per_second", "cpu_", on_all_threads(rig, ships, tested).warm);
  row["cpu_core_steps_per_second"] =
      ships
          .measure(*make_cpu_backend(1), 1,
                   std::max(ships.cpu_batch(1, batch), std::min(batch, kLeastLoopsOnOneCore)), 1)
          .warm.median();
  ships.conclude(row);
  return row;
}

}  // namespace deepcgs::detail
