// The self-test's closed loops. Each runs on the tested back end, and is compared with two runs on
// the CPU. One uses another method and checks the inputs, and one uses the same method and checks
// the amount of work.

#include <fmt/format.h>

#include "src/backend/cuda_module.hpp"
#include "src/diagnostics/self_test.hpp"
#include "src/diagnostics/ship_workload.hpp"

namespace deepcgs::detail {
namespace {

using Overrides = std::vector<std::string>;

/// Iterative refinement can make up for a wrong factor, and further iterations for a wrong one, so
/// such faults show only as extra work. A GPU may therefore do at most these multiples of the CPU's
/// work. Rounding alone changes the number of iterations by a few percent, and that of the
/// refinement's triangular solves by over a third.
constexpr double kMostExtraIterations = 1.25;
constexpr double kMostExtraSolves = 2;
/// Fast loops on two processors differ only by rounding, which may make a step stop one round of
/// iterations earlier or later.
constexpr double kSameFastMethod = 5e-3;
constexpr double kSameMetricFraction = 1e-3;

/// Every check of this many steps or more is meant to cross the switch between the regions.
constexpr int kStepsToSwitch = 15;

enum class PlantSite { built_in, own_kernel, host };

struct LoopCheck {
  Overrides study;
  int loops;
  /// The paths that the steps must take: each of them, and no other.
  std::vector<Path> paths;
  /// The overrides that make the reference run use another method.
  Overrides reference;
  double tolerance = kExactTolerance;
  PlantSite plant = PlantSite::built_in;
  /// Checks the kernels and library routines that a GPU ran, and returns any fault.
  std::string (*fault_of_calls)(CallCounts ran) = nullptr;

  Finding operator()(Backend& backend) const;
};

struct CheckedRun {
  std::vector<LoopOutcome> outcomes;
  Profile profile;

  double total(double LoopMetrics::*member) const {
    double sum = 0;
    for (const LoopOutcome& outcome : outcomes) sum += outcome.metrics.*member;
    return sum;
  }
};

CheckedRun run_ships(const ShipWorkload& ships, Backend& backend, int count) {
  const std::unique_ptr<ClosedLoops> loops = ships.loops(backend, count);
  std::vector<LoopOutcome> outcomes = loops->run(ships.starts(count, true));
  return {std::move(outcomes), loops->solver()->profile()};
}

Overrides joined(Overrides first, const Overrides& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

std::string fault_of_paths(const std::vector<LoopOutcome>& outcomes,
                           const std::vector<Path>& paths) {
  for (int index = 0; index < kPaths; ++index) {
    const auto path = static_cast<Path>(index);
    int steps = 0;
    for (const LoopOutcome& outcome : outcomes) steps += outcome.metrics.steps_on(path);
    // The CPU tries active-set updates on a step that does not condense.
    if (path == Path::active_set && std::ranges::count(paths, Path::condensed) > 0 &&
        paths.size() > 1)
      continue;
    if ((steps > 0) != (std::ranges::count(paths, path) > 0))
      return fmt::format("{} steps took the path {}, which {}", steps, to_string(path),
                         steps > 0 ? "none should" : "this check is for");
  }
  return "";
}

std::string fault_of_work(const CheckedRun& on_cpu, const CheckedRun& on_gpu) {
  const auto solves = [](const CheckedRun& run) {
    return static_cast<double>(run.profile.triangular_solves);
  };
  for (const auto& [name, needed, done, most] :
       {std::tuple{"iterations", on_cpu.total(&LoopMetrics::iterations),
                   on_gpu.total(&LoopMetrics::iterations), kMostExtraIterations},
        {"triangular solves", solves(on_cpu), solves(on_gpu), kMostExtraSolves}}) {
    if (done > most * needed)
      return fmt::format("it took {} {}, where the CPU takes {}", done, name, needed);
  }
  return "";
}

std::string fault_of_audits(const CheckedRun& on_cpu, const CheckedRun& on_gpu) {
  for (std::size_t k = 0; k < on_cpu.outcomes.size(); ++k) {
    const double expected = on_cpu.outcomes[k].metrics.audit_error;
    const double found = on_gpu.outcomes[k].metrics.audit_error;
    if (!(std::abs(found - expected) <= std::max(0.5 * expected, 1e-4)))
      return fmt::format("loop {} has an audit error of {}, and {} on the CPU", k, found, expected);
  }
  return "";
}

std::string fault_of_metrics(const CheckedRun& expected, const CheckedRun& actual) {
  for (std::size_t k = 0; k < expected.outcomes.size(); ++k) {
    for (std::size_t j = 0; j < expected.outcomes[k].user_metrics.size(); ++j) {
      const double right = expected.outcomes[k].user_metrics[j];
      const double found = actual.outcomes[k].user_metrics[j];
      if (!(std::abs(found - right) <= kSameMetricFraction * std::abs(right)))
        return fmt::format("metric {} of loop {} is {}, and {} on the CPU", j, k, found, right);
    }
  }
  return "";
}

// The call counts are checked because a fallback to a safer factorisation would give the right
// answers even if the matrices were assembled wrongly.
std::string fault_of_chunks(CallCounts ran) {
  if (ran["write_vectors"] <= ran["cusolverDnDpotrfBatched"])
    return "the batch was assembled in one chunk";
  return 2 * ran["write_vectors_transposed"] > ran["cusolverDnDpotrfBatched"]
             ? "most iterations needed reflections, where Cholesky should do"
             : "";
}

std::string fault_of_working_sets(CallCounts ran) {
  return 2 * ran["write_vectors"] > ran["cusolverDnDpotrfBatched"]
             ? "most iterations needed all the columns, where a working set should do"
             : "";
}

std::string fault_of_single_factors(CallCounts ran) {
  return ran["cusolverDnDpotrfBatched"] > ran["cusolverDnSpotrfBatched"]
             ? "most iterations needed double precision, where single should do"
             : "";
}

Finding LoopCheck::operator()(Backend& backend) const {
  ShipWorkload ships(study);
  Plant& stepped = ships.setup.plant;
  // Wrapped in another function, the built-in kernel is treated as a user's own.
  if (plant == PlantSite::own_kernel)
    stepped.step_on_cuda = [own = stepped.step_on_cuda](const PlantBatch& batch, void* stream) {
      own(batch, stream);
    };
  if (plant == PlantSite::host) stepped.step_on_cuda = nullptr;
  const std::unique_ptr<Backend> cpu = make_cpu_backend(0);
  const bool on_gpu = backend.kind() != BackendKind::cpu;
  const CallCounts before = on_gpu ? cuda_module().call_counts() : CallCounts{};
  const CheckedRun actual = run_ships(ships, backend, loops);
  const CheckedRun expected = run_ships(ShipWorkload(joined(study, reference)), *cpu, loops);
  Finding finding{0, tolerance, fault_of_paths(actual.outcomes, paths)};
  const auto note = [&](const std::string& fault) {
    if (finding.fault.empty()) finding.fault = fault;
  };
  for (int k = 0; k < loops; ++k) {
    const LoopMetrics& own = actual.outcomes[k].metrics;
    finding.error =
        std::max(finding.error, ships.input_difference(expected.outcomes[k], actual.outcomes[k]));
    if (own.unsolved_steps > 0)
      note(fmt::format("loop {} left {} steps unsolved", k, own.unsolved_steps));
    if (own.switches != expected.outcomes[k].metrics.switches)
      note(fmt::format("loop {} switched regions {} times, and {} on the CPU", k, own.switches,
                       expected.outcomes[k].metrics.switches));
  }
  note(fault_of_metrics(expected, actual));
  const auto has_switched = [](const LoopOutcome& outcome) { return outcome.metrics.switches > 0; };
  if (ships.setup.scenario.steps >= kStepsToSwitch &&
      std::ranges::none_of(actual.outcomes, has_switched))
    note("no loop switched regions");
  if (!on_gpu) return finding;
  if (fault_of_calls != nullptr)
    note(fault_of_calls(calls_since(before, cuda_module().call_counts())));
  // A GPU has no active-set updates, so it does more work than the CPU after a stalled step. The
  // work of condensed loops is therefore not compared.
  const CheckedRun alike = run_ships(ships, *cpu, loops);
  if (std::ranges::count(paths, Path::condensed) == 0) note(fault_of_work(alike, actual));
  note(fault_of_audits(alike, actual));
  for (int k = 0; k < loops; ++k) {
    if (const double difference = ships.input_difference(alike.outcomes[k], actual.outcomes[k]);
        difference > kSameFastMethod)
      note(fmt::format("loop {} is {:.1e} of an input's range from the same method on the CPU", k,
                       difference));
  }
  return finding;
}

/// Small ships that slow through the switch, each at its own time.
Overrides small_ships(const Overrides& more) {
  return joined(
      {"controller.t_ini=4", "controller.horizon=15", "data.samples=120", "scenario.duration=2.5",
       "scenario.operating_point=11.54", "monte_carlo.initial_state.U={std=0.01}"},
      more);
}

void add_interior_point_checks(const Capabilities& able, std::vector<SelfCheck>& checks) {
  for (const auto& [form, other] : {std::pair{"rows", "columns"}, {"columns", "rows"}}) {
    const Overrides own = {fmt::format("controller.kkt_form={}", form),
                           "controller.active_set=false"};
    const Overrides reference = {fmt::format("controller.kkt_form={}", other),
                                 "controller.active_set=true"};
    checks.push_back({fmt::format("Noisy loops through a switch, KKT form {}", form),
                      LoopCheck{small_ships(joined(own, {"scenario.duration=1.5"})),
                                3,
                                {Path::interior_point},
                                reference},
                      {"run_task<BeginStep>", "run_task<PoseStep>", "run_task<FinishStep>",
                       "run_task<Actuate>", "run_task<Observe>", "step_plants<BuiltinStepper>"}});
    // Cholesky factorisation fails for penalties this far apart.
    const Overrides stiff = {"controller.lambda_g=1e-4", "controller.lambda_y=1e9",
                             "scenario.duration=0.2"};
    checks.push_back(
        {fmt::format("Steps that need reflections, KKT form {}", form),
         LoopCheck{small_ships(joined(own, stiff)), 6, {Path::interior_point}, reference},
         {"write_vectors_transposed", "reflect_panel"}});
    checks.push_back(
        {fmt::format("Steps at the paper's size, KKT form {}", form),
         LoopCheck{joined(own, {"scenario.duration=0.2"}), 2, {Path::interior_point}, reference},
         {"cusolverDnDpotrfBatched"},
         true});
  }
  // At this size a GPU assembles two instances for each multiprocessor at a time. Squared penalties
  // have no working set, so all their columns are assembled in such chunks.
  const LoopCheck many{
      {"controller.norm=l2", "controller.active_set=false", "scenario.duration=0.1"},
      2 * able.multiprocessors + 3,
      {Path::interior_point},
      {"controller.eps_abs=1e-9", "controller.eps_rel=1e-9"},
      kExactTolerance,
      PlantSite::built_in,
      fault_of_chunks};
  checks.push_back({fmt::format("{} cold steps at the paper's size", many.loops), many, {}, true});
}

/// Without warm starts the CPU also starts from the splitting method, so the work of the two back
/// ends can be compared.
void add_working_set_checks(std::vector<SelfCheck>& checks) {
  for (const bool single : {false, true}) {
    const Overrides own = {"controller.kkt_form=rows", "controller.warm_start=false",
                           fmt::format("controller.single_factors={}", single),
                           "scenario.duration=0.2"};
    for (const bool large : {false, true}) {
      checks.push_back({fmt::format("Working sets in {} precision{}", single ? "single" : "double",
                                    large ? ", at the paper's size" : ""),
                        LoopCheck{large ? own : small_ships(own),
                                  large ? 1 : 4,
                                  {Path::interior_point},
                                  {"controller.kkt_form=columns"},
                                  kExactTolerance,
                                  PlantSite::built_in,
                                  single ? fault_of_single_factors : fault_of_working_sets},
                        {"run_jobs<WriteStart>",
                         single ? "assemble_working_set<float>" : "assemble_working_set<double>"},
                        large});
    }
  }
}

void add_condensed_checks(const Capabilities& able, std::vector<SelfCheck>& checks) {
  // The rudder keeps meeting and leaving its bounds, the reference differs at every step, and the
  // speed wanders across the switch. The penalties are mild, so that the problem is sure to
  // condense.
  const Overrides squared = small_ships(joined(
      uneven_batch("condensed").overrides,
      {"controller.lambda_g=0.02", "controller.lambda_y=10", "controller.lambda_u=10",
       "schedule.blend_time=0.5", "controller.u_min=[-0.3,2e3]", "controller.u_max=[0.3,1.5e6]",
       "controller.du_max=[0.5,1.5e6]", "scenario.reference.psi='2e-3 * sin(4 * t)'",
       "monte_carlo.initial_state.psi={std=5e-4}", "monte_carlo.process_noise.U=0.02",
       "controller.eps_abs=1e-10", "controller.eps_rel=1e-10",
       "metrics.late={rms='psi - ref_psi', from=0.3}",
       "metrics.effort={integral='t * abs(delta)'}"}));
  const Overrides general = {"controller.active_set=false"};
  const Overrides banded =
      joined(squared, {"schedule.band=0.01", "controller.lambda_g=[0.02,0.05]"});
  const std::vector both = {Path::condensed, Path::interior_point};
  const auto add = [&](const char* name, const Overrides& study, const std::vector<Path>& paths,
                       PlantSite plant, const char* kernel) {
    checks.push_back({name, LoopCheck{study, 4, paths, general, kExactTolerance, plant}, {kernel}});
  };
  add("Condensed loops, against the general paths", squared, {Path::condensed}, PlantSite::built_in,
      "run_loops<BlockTeam>");
  // The CPU's condensed path is the reference, since the general paths would be slow on so many
  // loops.
  const int many = 32 * able.multiprocessors + 3;
  const Overrides instrumented = joined(
      squared, {"scenario.duration=0.8", "actuators.delta={lag=0.05,delay=0.13,rate_limit=4}",
                "monte_carlo.sensors.psi.delay={min=0,max=0.2}"});
  checks.push_back({fmt::format("{} small loops with lags and delays, against the CPU", many),
                    LoopCheck{instrumented, many, {Path::condensed}, {}},
                    {"run_loops<ThreadTeam>"}});
  const Overrides operating = joined(
      squared,
      {"controller.offset_free=true", "controller.bounded_target=true", "controller.bumpless=true",
       "controller.estimator=true", "controller.filter_time.psi=5", "controller.y_max.psi=1e-3",
       "controller.y_penalty=10", "controller.limit_delay=3", "sensors.psi.dropout=0.2"});
  add("Condensed loops with an estimator and a bounded target", operating, {Path::condensed},
      PlantSite::built_in, "run_loops<BlockTeam>");
  add("Condensed loops of a plant on the host", squared, {Path::condensed}, PlantSite::host,
      "run_task<SettleStep>");
  checks.back().calls.emplace_back("run_task<UpdateMetrics>");
  add("Condensed loops that stall in a band", banded, both, PlantSite::built_in,
      "run_loops<BlockTeam>");
  add("Condensed loops that stall, of a plant with its own kernel", banded, both,
      PlantSite::own_kernel, "run_loops<BlockTeam>");
}

void add_program_checks(std::vector<SelfCheck>& checks) {
  // Without the first constraint, the rudder would often pass both of its bounds.
  const Overrides constrained =
      small_ships({"controller.constraints=[{u=[1,1e-8],low=-0.2,high=0.2},{du=[1,0],high=0.15},"
                   "{error={psi=1},low=0,high=0,stages=[-1],penalty=10}]",
                   "controller.y_past_weights=[1,1,2,1]", "scenario.duration=1.5"});
  checks.push_back(
      {"Condensed loops with constraints, against the general paths",
       LoopCheck{joined(constrained, {"controller.norm=l2", "controller.lambda_g=0.02",
                                      "controller.lambda_y=10", "controller.lambda_u=10"}),
                 3,
                 {Path::condensed},
                 {"controller.active_set=false"}},
       {"run_loops<BlockTeam>"}});
  // Plans that are cut short violate the constraints badly, so their inputs must be projected back.
  checks.push_back(
      {"Fast loops with constraints whose time is up, against the CPU",
       LoopCheck{joined(constrained, {"controller.accuracy=fast", "controller.time_limit=1e-12",
                                      "scenario.duration=0.5"}),
                 2,
                 {Path::splitting},
                 {}},
       {"run_task<FinishStep>"}});
  checks.push_back({"Loops that select columns, against the other KKT form",
                    LoopCheck{small_ships({"controller.select_columns=60", "controller.norm=l2",
                                           "controller.kkt_form=rows",
                                           "controller.active_set=false", "scenario.duration=0.6"}),
                              2,
                              {Path::interior_point},
                              {"controller.kkt_form=columns"}},
                    {"run_task<PoseStep>"}});
}

void add_fast_checks(const Capabilities& able, std::vector<SelfCheck>& checks) {
  const auto add = [&](const std::string& name, const Overrides& more, int loops,
                       const std::vector<Path>& paths, std::vector<std::string> calls) {
    checks.push_back({name,
                      LoopCheck{small_ships(joined({"controller.accuracy=fast"}, more)),
                                loops,
                                paths,
                                {"controller.accuracy=exact"},
                                kFastTolerance},
                      std::move(calls)});
  };
  // A GPU runs a few fast loops separately, and combines many into matrix products.
  add("2 fast loops, against exact ones", {}, 2, {Path::splitting}, {"iterate_alone"});
  const int many = std::max(2 * able.multiprocessors, 8);
  add(fmt::format("{} fast loops with their audits, against exact ones", many),
      {"scenario.duration=2"}, many, {Path::splitting},
      {"cublasSgemm", "follow_products", "run_task<ReopenStep>", "run_task<AuditStep>"});
  add("A fast loop on more columns than registers hold",
      {"controller.horizon=6", "data.samples=1800", "scenario.duration=0.2"}, 1, {Path::splitting},
      {"iterate_alone"});
  add("Fast loops that hand steps over to the exact path",
      {"scenario.reference.psi='3 * step(t - 1.65)'", "scenario.duration=0.6"}, 2,
      {Path::splitting, Path::interior_point}, {"run_jobs<LearnFromExact>"});
  // With no time at all, every step ends after its first round, on any processor.
  checks.push_back({"Fast loops whose time is up, against the CPU",
                    LoopCheck{small_ships({"controller.accuracy=fast",
                                           "controller.time_limit=1e-12", "scenario.duration=0.5"}),
                              2,
                              {Path::splitting},
                              {}},
                    {"run_jobs<CutShort>"}});
}

}  // namespace

std::vector<SelfCheck> loop_checks(const Capabilities& able) {
  std::vector<SelfCheck> checks;
  add_interior_point_checks(able, checks);
  add_working_set_checks(checks);
  add_condensed_checks(able, checks);
  add_fast_checks(able, checks);
  add_program_checks(checks);
  return checks;
}

}  // namespace deepcgs::detail
