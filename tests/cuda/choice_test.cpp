// Tests which back end `auto` chooses, and that a study keeps to that choice.

#include "src/backend/choice.hpp"

#include <future>
#include <thread>

#include "src/backend/cuda/cuda_backend.hpp"
#include "src/control/controller_state.hpp"
#include "src/study/run/placement.hpp"
#include "tests/backend/own_plant.hpp"
#include "tests/cuda/emulated_fixture.hpp"
#include "tests/support/local_ranks.hpp"

namespace deepcgs::test {
namespace {

using detail::ProbeResult;

class EmulatedChoice : public OnEmulator {
 protected:
  /// Chooses a back end for a million instances. Each takes `cpu_each` seconds on the CPU and
  /// `gpu_each` on the GPU, which also has a latency of one second.
  detail::BackendChoice choose(double cpu_each, double gpu_each, double gpu_answer = 1,
                               int sharers = 1) {
    const auto probe = [&](detail::Backend& backend, int count) {
      if (backend.kind() == BackendKind::cpu) return ProbeResult{cpu_each * count, {1}, {1e-3}};
      gpu_batches.push_back(count);
      return ProbeResult{1 + gpu_each * count, {gpu_answer}, {1e-3}};
    };
    gpu_batches.clear();
    return detail::choose_backend(
        *detail::make_cpu_backend(1),
        [&] {
          return detail::Workload{1e6, 4, probe};
        },
        [&] { return detail::make_cuda_backend({.sharers = sharers}); });
  }

  /// Starts a study of a plant whose step takes 20 ms on the CPU and no time on the GPU, and stops
  /// it at its first report of progress. Returns whether the GPU has been given runs by then.
  bool starts_on_gpu(StudyOptions options) {
    Plant plant = make_own_plant();
    plant.step_on_cpu = [own = plant.step_on_cpu,
                         recorded = std::make_shared<std::atomic<int>>()](const PlantBatch& batch) {
      if (++*recorded > 40) std::this_thread::sleep_for(std::chrono::milliseconds(20));
      own(batch);
    };
    options.plants = {{"slow", plant}};
    options.out = scratch / "out";
    options.threads = 1;
    options.on_warning = [&](const std::string& warning) { said += warning + "\n"; };
    struct Started {};
    options.on_progress = [](const StudyProgress&) { throw Started{}; };
    said.clear();
    counters() = {};
    EXPECT_THROW(run_study(scratch.write("slow.toml", R"(
      plant = { model = "slow", sample_time = 1 }
      data = { samples = 40 }
      controller = { t_ini = 2, horizon = 4, norm = "l2", lambda_g = 1e-3, u_min = -1, u_max = 1 }
      scenario = { duration = 4000, reference = { y1 = 1 }, keep_trajectories = 0 }
      monte_carlo = { runs = 20 })"),
                           options),
                 Started);
    return counters().largest_grid == 20;
  }

  detail::Provenance provenance(const char* folder = "out") const {
    return detail::read_provenance(scratch / folder).value();
  }

  std::string run_small(const std::filesystem::path& file, StudyOptions options) {
    said.clear();
    options.on_warning = [&](const std::string& warning) { said += warning + "\n"; };
    run_study(file, options);
    return said;
  }

  Scratch scratch;
  std::vector<int> gpu_batches;
  std::string said;
};

TEST_F(EmulatedChoice, TheBatchGrowsUntilTheGpuWins) {
  const detail::BackendChoice choice = choose(0.01, 1e-4);
  EXPECT_TRUE(choice.gpu);
  EXPECT_THAT(gpu_batches, testing::ElementsAre(4, 4, 16, 64, 256));
  EXPECT_THAT(choice.reason, HasSubstr("2.5 times as fast, on a batch of 256"));
}

TEST_F(EmulatedChoice, ASlowerGpuOrOneThatRanksShareLoses) {
  EXPECT_THAT(choose(0.01, 0.02).reason, HasSubstr("took 2.0 times as long, on a batch of 4096"));
  EXPECT_TRUE(choose(0.01, 0.005).gpu);
  EXPECT_FALSE(choose(0.01, 0.005, 1, 2).gpu);
}

TEST_F(EmulatedChoice, AFastGpuWithOtherAnswersIsRefused) {
  for (const double answer : {1.01, std::nan("")}) {
    const detail::BackendChoice choice = choose(1, 0, answer);
    EXPECT_FALSE(choice.gpu);
    EXPECT_TRUE(choice.gpu_is_faulty);
    EXPECT_THAT(choice.reason, HasSubstr("differed from the CPU's"));
  }
}

TEST_F(EmulatedChoice, ShortWorkStartsNoGpuAndOneThatCannotStartLeavesItsReason) {
  EXPECT_THAT(choose(1e-6, 0).reason, HasSubstr("too small to gain"));
  EXPECT_THAT(run_small(scratch.write("study.toml", kSmallStudy), {.out = scratch / "one"}),
              HasSubstr("one loop"));
  EXPECT_EQ(counters().device, -1);
  faults().no_kernel_image = true;
  EXPECT_THAT(choose(1, 0).reason, HasSubstr("no code that runs"));
}

TEST_F(EmulatedChoice, AControllersOwnLoopStaysOnTheCpu) {
  SmallProblem problem(1);
  problem.options.solver.backend = BackendKind::automatic;
  Controller controller(problem.records, problem.options);
  EXPECT_THAT(controller.warnings(), testing::ElementsAre(HasSubstr("one loop")));
  const Query query = problem.query();
  EXPECT_EQ(controller.step(query.u_ini.row(0), query.y_ini.row(0), query.reference).status,
            Status::solved);
  EXPECT_EQ(controller.solve({query, query})[1].status, Status::solved);
  EXPECT_EQ(counters().device, -1);
}

TEST_F(EmulatedChoice, AStudyKeepsItsGpuUntilThatHasGoneOrIsOverridden) {
  EXPECT_TRUE(starts_on_gpu({}));
  EXPECT_THAT(said, HasSubstr("using Emulated GPU"));
  EXPECT_EQ(provenance().backend, BackendKind::cuda);
  EXPECT_THAT(contents(scratch / "out/study.toml"), testing::Not(HasSubstr("cuda")));
  EXPECT_TRUE(starts_on_gpu({.resume = true}));
  EXPECT_THAT(said, HasSubstr("chosen for this study before"));
  faults().driver_status = cudaErrorNoDevice;
  EXPECT_FALSE(starts_on_gpu({.resume = true}));
  EXPECT_THAT(said, HasSubstr("but this run is using the CPU, because no GPU is visible"));
  EXPECT_THAT(provenance().hardware,
              testing::ElementsAre(HasSubstr("Emulated"), detail::cpu_name()));
  faults() = {};
  EXPECT_EQ(provenance().backend, BackendKind::cuda);
  EXPECT_FALSE(starts_on_gpu({.backend = BackendKind::cpu, .resume = true}));
  EXPECT_FALSE(starts_on_gpu({.resume = true}));
  EXPECT_EQ(counters().device, -1);
}

TEST_F(EmulatedChoice, AProbeOfLoopsNoticesAGpuWhoseInputsDiffer) {
  Plant plant = make_own_plant();
  plant.step_on_cuda = [own = plant.step_on_cuda](PlantBatch batch, void* stream) {
    own(batch, stream);
    own(batch, stream);
  };
  const Controller controller(
      {record(plant, {.samples = 30})},
      {.t_ini = 2,
       .horizon = 4,
       .tuning = {.R = 0.1, .lambda_g = 1e-3, .u_min = -9.0, .u_max = 9.0}});
  const auto& state = detail::ControllerState::of(controller);
  const auto tables = std::make_shared<detail::ScenarioTables>(
      Scenario{.steps = detail::kProbedSteps, .reference = MatrixXd::Ones(1, 1)}, state.bank->d,
      std::vector{1}, 0);
  const auto start = [&](int /*loop*/) { return detail::LoopStart(plant, state.flat_tuning); };
  const detail::BackendChoice choice = detail::choose_backend(
      *detail::make_cpu_backend(1),
      [&] {
        return detail::workload_of({state.program, {}, plant, tables, start}, 2, 1 << 30);
      },
      [] { return detail::make_cuda_backend(); });
  EXPECT_TRUE(choice.gpu_is_faulty) << choice.reason;
}

TEST_F(EmulatedChoice, AReplayOfAGpusRunWarnsUnlessItIsReproduced) {
  const std::vector<std::string> noisy = {
      "monte_carlo.runs=12",     "monte_carlo.sensor_noise=0.05", "controller.accuracy=fast",
      "controller.lambda_g=0.3", "controller.lambda_y=10",        "controller.lambda_u=10",
      "scenario.duration=5"};
  const std::filesystem::path file = scratch.write("study.toml", kSmallStudy);
  run_small(file, {.out = scratch / "gpu", .overrides = noisy, .backend = BackendKind::cuda});
  EXPECT_THAT(
      run_small(scratch / "gpu/study.toml", {.out = scratch / "a", .replay = 3}),
      testing::AllOf(HasSubstr("does not reproduce run 3"), HasSubstr("fast loops magnify")));
  EXPECT_EQ(provenance("a").backend, BackendKind::cuda);
  run_small(file, {.out = scratch / "cpu", .overrides = noisy, .backend = BackendKind::cpu});
  EXPECT_THAT(run_small(scratch / "cpu/study.toml", {.out = scratch / "b", .replay = 3}),
              testing::Not(HasSubstr("reproduce")));
  EXPECT_THAT(run_small(file, {.out = scratch / "c", .backend = BackendKind::cuda, .replay = 0}),
              HasSubstr("may not reproduce"));
}

TEST_F(EmulatedChoice, RanksFollowRankZeroAndTellTheirGpusApartByUuid) {
  faults().memory = 3'000'000;
  // Each rank sees one device, as number 0.
  for (const int other_uuid : {0, 1}) {
    PostOffice post;
    ThreadRank lead(post, 0);
    ThreadRank follower(post, 1);
    detail::Warnings warnings;
    auto far = std::async(std::launch::async, [&] {
      emulator::first_uuid = other_uuid;
      return detail::Placement({}, &follower, warnings, 9).await_decision();
    });
    detail::Placement placement({}, &lead, warnings, 9);
    const auto near = placement.decide(detail::Provenance{BackendKind::cuda}, {}, false);
    placement.announce();
    const std::size_t share = other_uuid == 0 ? 1'500'000 : 3'000'000;
    EXPECT_EQ(near.front()->available_bytes(), share);
    EXPECT_EQ(far.get().front()->available_bytes(), share);
  }
}

}  // namespace
}  // namespace deepcgs::test
