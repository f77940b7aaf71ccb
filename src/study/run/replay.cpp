#include "src/study/run/replay.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <utility>

#include "src/study/results/csv.hpp"
#include "src/study/results/stored_run.hpp"

namespace deepcgs::detail {
namespace {

/// A replay is compared in these columns, which depend on the inputs and outputs at every step.
constexpr std::array kReproducedColumns = {"rmse", "input_energy", "status", "steps"};

/// Returns the run's cells in those columns, or none if the summary lacks the run.
Names reproduced_cells(const std::filesystem::path& folder, std::int64_t run) {
  CsvReader reader(folder / "summary.csv");
  const std::string number = std::to_string(run);
  for (const std::size_t own = reader.column("run"); reader.next();) {
    if (reader.cells()[own] != number) continue;
    Names cells;
    for (const char* name : kReproducedColumns)
      cells.emplace_back(reader.cells()[reader.column(name)]);
    return cells;
  }
  return {};
}

/// Returns the stored cells, or none unless the study's folder holds this run of the same study.
Names stored_cells(const StudyFile& study, std::int64_t run) {
  try {
    if (study.difference_from(read_toml(study.folder() / "study.toml")).empty())
      return reproduced_cells(study.folder(), run);
  } catch (const InputError&) {
    // The study file does not lie in a result folder.
  }
  return {};
}

std::string gpu_caveat(const Setup& setup) {
  return setup.options.solver.accuracy == Accuracy::fast
             ? "a GPU's rounding depends on the batch, and fast loops magnify it, so the inputs "
               "can differ visibly"
             : "a GPU's rounding depends on the batch, so exact loops agree only within the "
               "solver's tolerances";
}

class SingleRun final : public Exchange {
 public:
  explicit SingleRun(std::int64_t run) : runs_(std::vector{run}) {}

  std::optional<std::vector<std::int64_t>> take(int /*most*/) override {
    return std::exchange(runs_, std::nullopt);
  }
  void give_back(std::span<const std::int64_t> /*runs*/) override {}
  void deliver(std::span<const RunResult> results) override {
    trajectory = results.front().trajectory;
  }

  std::string trajectory;

 private:
  std::optional<std::vector<std::int64_t>> runs_;
};

}  // namespace

std::optional<GivenRuns> replay_of_verification(const StudyFile& study, std::int64_t run) {
  if (std::filesystem::path(study.document().where).filename() != "study.toml" ||
      !holds_given_runs(study.folder()))
    return std::nullopt;
  if (study.grid().points() > 1)
    throw InputError("a loop of a verification cannot be replayed as a sweep");
  const GivenRun stored = read_given_run(study.folder(), study.first(), run);
  return GivenRuns{run + 1, [run, stored](const RunOffer& offer) { offer(run, {stored}); }};
}

Names overrides_of_draws(const StudyFile& study, const Names& overrides) {
  Names lines;
  for (const std::string& assignment : overrides) {
    const std::string key = assignment.substr(0, assignment.find('='));
    for (const Draw& draw : study.first().monte_carlo.draws) {
      const std::string& name = draw.name;
      const std::string part = name.substr(name.find('.'));
      const Names keys = {name, "monte_carlo." + name, "scenario." + name,
                          name.starts_with("plant.") ? "plant.parameters" + part : name};
      if (std::ranges::any_of(keys, [&](const std::string& own) { return keys_overlap(own, key); }))
        lines.push_back(
            fmt::format("the replayed loop keeps the {} that it drew, whatever {} says; "
                        "remove its distribution to change it",
                        name, key));
    }
  }
  return lines;
}

std::string trajectory_of(std::int64_t run, const WorkerContext& context) {
  WorkerContext own{context.study, context.rows, context.programs, context.warnings, true};
  SingleRun exchange(run);
  Worker(own, make_cpu_backend(1)).work(exchange);
  return exchange.trajectory;
}

std::string replay_doubt(const StudyFile& study, std::int64_t run, const std::filesystem::path& out,
                         const Provenance& replayed) {
  const Setup setup = study.setup(run / study.draws() % study.grid().points());
  const bool on_gpu = replayed.backend == BackendKind::cuda;
  const Names stored = stored_cells(study, run);
  if (stored.empty())
    return on_gpu ? "this replay may not reproduce the run of a whole study: " + gpu_caveat(setup)
                  : "";
  const Names found = reproduced_cells(out, run);
  const auto differing =
      static_cast<std::size_t>(std::ranges::mismatch(stored, found).in1 - stored.begin());
  if (differing >= found.size()) return "";
  const std::optional<Provenance> original = read_provenance(study.folder());
  std::string cause =
      "study.toml may have been edited, or the stored run may be from another release or processor";
  if (on_gpu || (original && original->backend == BackendKind::cuda))
    cause = gpu_caveat(setup);
  else if (is_finite(setup.options.solver.time_limit))
    cause = "controller.time_limit makes results depend on the machine's speed";
  if (original && original->hardware != replayed.hardware)
    cause += fmt::format(". The study ran on {}, and the replay on {}",
                         fmt::join(original->hardware, " and "), replayed.hardware.front());
  return fmt::format("this replay does not reproduce run {}: its {} is {}, and {} was stored; {}",
                     run, kReproducedColumns.at(differing), found[differing], stored[differing],
                     cause);
}

}  // namespace deepcgs::detail
