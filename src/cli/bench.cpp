#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>
#include <numeric>

#include "src/cli/commands.hpp"
#include "src/cli/ship_workload.hpp"

namespace deepcgs::cli {
namespace {

using Json = nlohmann::ordered_json;

constexpr std::array kPhases = {"assembly", "factorisation", "triangular_solves", "products",
                                "vector_work"};
constexpr int kWindow = 110;
/// The thrust falls to its floor in the first steps, which are not typical.
constexpr int kSettlingSteps = 3;
/// Enough to share the splitting's matrices.
constexpr int kFastLoopsOnCore = 32;

Json measure(detail::Backend& backend, int columns, const std::string& form, int batch, int steps) {
  const auto workload = [&](int duration) {
    return ShipWorkload({"controller.kkt_form=" + form,
                         fmt::format("data.samples={}", columns + kWindow - 1),
                         fmt::format("scenario.duration={}", 0.1 * duration)});
  };
  const ShipWorkload cold = workload(1);
  const std::size_t loop_bytes = detail::ClosedLoops::bytes_per_loop(*cold.program);
  if (!backend.capabilities().host_memory)
    batch = detail::ClosedLoops::loops_that_fit(backend, *cold.program, batch);
  const std::vector<detail::LoopStart> starts = cold.starts(batch, false);
  std::vector<double> times;
  const auto note_time = [&](double seconds) { times.push_back(seconds); };

  // The profiled run comes first, and also warms the caches and the libraries up.
  std::unique_ptr<detail::ClosedLoops> loops = cold.loops(backend, batch);
  loops->solver()->start_profile();
  double iterations = 0;
  for (const detail::LoopOutcome& outcome : loops->run(starts))
    iterations += outcome.metrics.iterations / batch;
  const detail::Profile profile = loops->solver()->profile();
  const std::size_t bytes = loops->solver()->profile().workspace_bytes + loop_bytes;
  loops.reset();

  int unsolved = 0;
  for (const detail::LoopOutcome& outcome :
       workload(kSettlingSteps + steps).loops(backend, batch)->run(starts, note_time)) {
    unsolved += outcome.metrics.unsolved_steps;
  }
  Json phases;
  for (std::size_t k = 0; k < kPhases.size(); ++k)
    phases[kPhases.at(k)] = profile.seconds.at(k) / batch;
  return {{"n_g", columns},
          {"kkt_form", form},
          {"batch", batch},
          {"solves_per_second", batch / times.front()},
          {"steps_per_second",
           batch * steps /
               std::accumulate(times.end() - std::min<long>(steps, std::ssize(times)), times.end(),
                               0.0)},
          {"iterations", iterations},
          {"unsolved", unsolved},
          {"phase_seconds", phases},
          {"gflops",
           1e-9 * profile.flops /
               (profile.seconds[detail::kAssembly] + profile.seconds[detail::kFactorisation])},
          {"bytes_per_instance", bytes}};
}

/// Over the steps after the first few, which are cold.
double steps_per_second(detail::Backend& backend, const ShipWorkload& workload, int settling,
                        int batch, int& unsolved) {
  double seconds = 0;
  int step = 0;
  for (const detail::LoopOutcome& outcome :
       workload.loops(backend, batch)->run(workload.starts(batch, false), [&](double taken) {
         seconds += ++step > settling ? taken : 0;
       }))
    unsolved += outcome.metrics.unsolved_steps;
  return static_cast<double>(batch) * (step - settling) / seconds;
}

Json measure_loops(detail::Backend& backend, const std::string& kind, int columns, int batch,
                   int exact_steps) {
  UnevenBatch uneven = uneven_batch(kind);
  if (kind == "exact") uneven.steps = exact_steps;
  const ShipWorkload workload =
      uneven.workload({fmt::format("data.samples={}", columns + kWindow - 1)});
  const bool on_gpu = !backend.capabilities().host_memory;
  const int on_core = std::min(batch, kind == "fast" ? kFastLoopsOnCore : 2);
  batch = on_gpu ? detail::ClosedLoops::loops_that_fit(backend, *workload.program, batch) : on_core;
  int unsolved = 0;
  const double core = steps_per_second(*detail::make_cpu_backend(1), workload,
                                       uneven.settling_steps, on_core, unsolved);
  const double own =
      on_gpu ? steps_per_second(backend, workload, uneven.settling_steps, batch, unsolved) : core;
  return {{"loop", kind},
          {"n_g", columns},
          {"batch", batch},
          {"steps_per_second", own},
          {"cpu_core_steps_per_second", core},
          {"unsolved", unsolved}};
}

Json measure_all_loops(detail::Backend& backend, const BenchArguments& arguments, int batch) {
  Json rows = Json::array();
  for (const std::string& kind : arguments.loops) {
    if (kind == "none") continue;
    if (rows.empty() && !arguments.json) {
      fmt::print(
          "\nNoisy ships that switch regions at different times, in steps a second. The core is "
          "one of\n{}.\n\n"
          "{:>9} {:>6} {:>6} {:>11} {:>11} {:>7} {:>8}\n",
          detail::make_cpu_backend(1)->hardware(), "loop", "n_g", "batch", "back end", "CPU core",
          "ratio", "unsolved");
    }
    const Json& row = rows.emplace_back(
        measure_loops(backend, kind, std::ranges::max(arguments.columns), batch, arguments.steps));
    if (arguments.json) continue;
    const auto number = [&](const char* key) { return row[key].get<double>(); };
    fmt::print("{:>9} {:6} {:6} {:11.0f} {:11.0f} {:7.1f} {:8}\n", kind, number("n_g"),
               number("batch"), number("steps_per_second"), number("cpu_core_steps_per_second"),
               number("steps_per_second") / number("cpu_core_steps_per_second"),
               number("unsolved"));
    std::fflush(stdout);
  }
  return rows;
}

void print_row(const Json& row) {
  const auto number = [&](const char* key) { return row[key].get<double>(); };
  fmt::print("{:6} {:>7} {:6} {:9.1f} {:9.1f} {:6.1f}", number("n_g"),
             row["kkt_form"].get<std::string>(), number("batch"), number("solves_per_second"),
             number("steps_per_second"), number("iterations"));
  for (const char* phase : kPhases)
    fmt::print(" {:8.2f}", 1e3 * row["phase_seconds"][phase].get<double>());
  fmt::print(" {:8.1f} {:6.2f} {:8}\n", number("gflops"), 1e-6 * number("bytes_per_instance"),
             number("unsolved"));
  std::fflush(stdout);
}

}  // namespace

int bench(BenchArguments arguments) {
  std::string note;
  const std::unique_ptr<detail::Backend> backend =
      detail::make_backend(arguments.backend, arguments.threads, &note);
  if (!note.empty()) warn(note);
  const bool on_gpu = backend->kind() == BackendKind::cuda;
  const int loops = arguments.batches.empty() ? 1024 : std::ranges::max(arguments.batches);
  if (arguments.batches.empty())
    arguments.batches = on_gpu ? std::vector{1, 64, 1024} : std::vector{1, 4};
  if (arguments.columns.empty()) arguments.columns = {450, 891};
  if (arguments.forms.empty()) arguments.forms = {"rows", "columns"};
  if (!arguments.json) {
    fmt::print(
        "{}\nCold solves and warm closed-loop steps of the ship. Phases are ms for each cold "
        "solve. GFLOP/s is of\n"
        "assembly and factorisation{}.\n\n",
        backend->hardware(),
        on_gpu ? "" : ", on one thread, with transforms counted as the direct sum");
    fmt::print(
        "   n_g    form  batch  solves/s   steps/s  iters assembly   factor   solves products  "
        "vectors  GFLOP/s     MB unsolved\n");
  }
  Json rows = Json::array();
  for (const int columns : arguments.columns) {
    for (const std::string& form : arguments.forms) {
      for (const int batch : arguments.batches) {
        rows.push_back(measure(*backend, columns, form, batch, arguments.steps));
        if (!arguments.json) print_row(rows.back());
      }
    }
  }
  const Json loop_rows = measure_all_loops(*backend, arguments, loops);
  if (arguments.json) {
    fmt::print("{}\n", Json{{"backend", on_gpu ? "cuda" : "cpu"},
                            {"hardware", backend->hardware()},
                            {"version", DEEPCGS_VERSION},
                            {"results", rows},
                            {"cpu", detail::make_cpu_backend(1)->hardware()},
                            {"loops", loop_rows}}
                           .dump(2));
  }
  return kDone;
}

}  // namespace deepcgs::cli
