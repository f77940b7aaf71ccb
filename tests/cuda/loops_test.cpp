// Tests how much work whole closed loops and studies give the device.

#include "deepcgs/study.hpp"
#include "tests/backend/own_plant.hpp"
#include "tests/cuda/emulated_fixture.hpp"

namespace deepcgs::test {
namespace {

using Overrides = std::vector<std::string>;

class EmulatedLoops : public OnEmulator {
 protected:
  /// Resets the counters, runs the small study, and returns its result folder.
  std::filesystem::path run(BackendKind backend, const Overrides& overrides, int threads = 1) {
    counters() = {};
    std::filesystem::path out = scratch / std::to_string(studies++);
    said.clear();
    run_study(scratch.write("study.toml", kSmallStudy),
              {.out = out,
               .overrides = overrides,
               .backend = backend,
               .threads = threads,
               .on_warning = [&](const std::string& warning) { said += warning; }});
    return out;
  }

  /// Runs the study on the CPU and then on the device, and compares the results. Returns the
  /// device's summary. The counters then describe the device's run.
  std::filesystem::path expect_cpu_results(const Overrides& overrides, double tolerance) {
    const std::filesystem::path cpu = run(BackendKind::cpu, overrides);
    const std::filesystem::path cuda = run(BackendKind::cuda, overrides);
    for (const auto& [file, name] :
         {std::pair{"summary.csv", "rmse"}, {"summary.csv", "steps"}, {"trajectories/1.csv", "u1"}})
      EXPECT_LT(distance(column(cuda / file, name), column(cpu / file, name)), tolerance) << name;
    return cuda / "summary.csv";
  }

  Scratch scratch;
  int studies = 0;
  std::string said;
};

TEST_F(EmulatedLoops, StepsAllocateNothingAndReadOnlyTheActiveList) {
  run(BackendKind::cuda,
      {"monte_carlo.runs=8", "scenario.keep_trajectories=0", "scenario.duration=2"});
  const emulator::Counters brief = counters();
  run(BackendKind::cuda,
      {"monte_carlo.runs=8", "scenario.keep_trajectories=0", "scenario.duration=7"});
  EXPECT_EQ(counters().largest_batch, 8);
  EXPECT_EQ(counters().allocations, brief.allocations);
  const long reads = counters().synchronisations - brief.synchronisations;
  // The host reads from the device once for each iteration. Each of the five extra steps adds two
  // more reads, and up to 16 during the splitting's 600 sweeps.
  EXPECT_LE(reads, counters().solver_calls - brief.solver_calls + (2 + 16) * 5);
  EXPECT_LE(counters().bytes_to_host - brief.bytes_to_host, reads * 8 * 32);
}

TEST_F(EmulatedLoops, MemoryIsReservedForTheRegionsInUse) {
  const auto peak = [&](const char* regions) {
    run(BackendKind::cuda, {"monte_carlo.runs=8", "scenario.duration=1", "data.samples=400",
                            "scenario.signals.s=0.5", "schedule.signals=['s']", regions});
    return static_cast<double>(counters().most_bytes);
  };
  EXPECT_LT(peak("schedule.regions=[[0,1],[1,2],[2,3],[3,4],[4,5],[5,6]]"),
            2.5 * peak("schedule.regions=[[0,1]]"));
}

TEST_F(EmulatedLoops, AFastStepWaitsAtMostFourTimes) {
  // With many loops, the products are computed for all of them together. With few, each loop
  // iterates alone.
  for (const int runs : {20, 2}) {
    const auto study = [&](int steps) {
      return Overrides{"controller.accuracy=fast",
                       "controller.lambda_g=0.3",
                       "controller.lambda_y=10",
                       "controller.lambda_u=10",
                       "monte_carlo.sensor_noise=0.05",
                       "monte_carlo.runs=" + std::to_string(runs),
                       "scenario.duration=" + std::to_string(steps)};
    };
    run(BackendKind::cuda, study(1));
    const long first = counters().synchronisations;
    EXPECT_EQ(column(expect_cpu_results(study(9), 2e-3), "exact_steps").sum(), 0);
    EXPECT_LE(counters().synchronisations - first, 4 * 8);
    EXPECT_EQ(counters().blas_calls > 0, runs > 2);
  }
}

TEST_F(EmulatedLoops, CondensedLoopsTakeHundredsOfStepsInALaunch) {
  expect_cpu_results({"controller.norm=l2", "monte_carlo.runs=2", "monte_carlo.process_noise=0.3",
                      "scenario.duration=700"},
                     1e-7);
  EXPECT_EQ(counters().launches, 3);
  EXPECT_LE(counters().synchronisations, 700 / 64);
}

TEST_F(EmulatedLoops, StalledLoopsReadTheirOwnStepsReferenceAndAreAudited) {
  const Overrides banded = {"controller.norm=l2",
                            "monte_carlo.runs=5",
                            "monte_carlo.initial_state.x1={min=-6,max=0}",
                            "scenario.reference.y1=0.02 * t",
                            "scenario.signals.s=t",
                            "schedule.signals=['y1', 's']",
                            "schedule.regions=[[[-9,0.3],[0,99]],[[0.3,9],[0,99]]]",
                            "schedule.band=[0.2,0]",
                            "controller.lambda_g=[0.001,0.1]",
                            "scenario.duration=30"};
  expect_cpu_results(banded, 1e-5);
  EXPECT_GT(counters().solver_calls, 0);
  Overrides fast = banded;
  fast.emplace_back("controller.accuracy=fast");
  const std::filesystem::path summary = expect_cpu_results(fast, 1e-3);
  const auto unaudited = [](const std::filesystem::path& file) {
    return std::ranges::count(text_column(file, "audit_error"), "");
  };
  EXPECT_LT(unaudited(summary), 5);
  EXPECT_EQ(unaudited(summary), unaudited(run(BackendKind::cpu, fast) / "summary.csv"));
}

TEST_F(EmulatedLoops, APlantWithItsOwnKernelRunsAheadToo) {
  Plant plant = make_own_plant();
  ASSERT_TRUE(plant.step_on_cuda);
  std::vector<Record> records(2, record(plant, {.samples = 30}));
  records[0].region = 0;
  records[1].region = 1;
  const auto loops_on = [&](BackendKind backend, double band) {
    ControllerOptions options{
        .t_ini = 2, .horizon = 4, .tuning = {.lambda_g = 1e-3, .u_min = -1.0, .u_max = 1.0}};
    options.norm = Norm::l2;
    options.solver.backend = backend;
    Schedule schedule;
    schedule.regions = {Region{{-9}, {0}}, Region{{0}, {9}}};
    schedule.regions[1].tuning = options.tuning;
    schedule.regions[1].tuning->lambda_g = 0.01;
    schedule.signals = {Signal{}};
    schedule.band = band;
    counters() = {};
    return simulate(plant, Controller(records, options, schedule),
                    {.steps = 300,
                     .initial_state = Eigen::Vector3d(-1, 1e13, -3),
                     .reference = MatrixXd::Ones(1, 1)});
  };
  for (const double band : {0.0, 0.2}) {
    const std::vector<Trajectory> expected = loops_on(BackendKind::cpu, band);
    const std::vector<Trajectory> actual = loops_on(BackendKind::cuda, band);
    EXPECT_EQ(actual[1].status, "diverged");
    for (const int k : {0, 2}) EXPECT_LT(distance(actual[k].y, expected[k].y), 1e-6);
    EXPECT_EQ(counters().solver_calls > 0, band > 0);
    EXPECT_TRUE(band > 0 || counters().synchronisations < 10) << counters().synchronisations;
  }
}

TEST_F(EmulatedLoops, RunsWithOtherDataWeightsAndPlantsShareABatch) {
  const Overrides sweep = {
      "sweep.data.seed=[1,2]",           "sweep.controller.lambda_g=[0.01,0.3]",
      "sweep.plant.B=[[[0.5]],[[0.7]]]", "monte_carlo.runs=2",
      "monte_carlo.data_noise=0.02",     "scenario.duration=3"};
  expect_cpu_results(sweep, 1e-4);
  EXPECT_EQ(counters().largest_batch, 16);
  for (const char* kind : {"controller.norm=l2", "controller.accuracy=fast"}) {
    Overrides other = sweep;
    other.emplace_back(kind);
    expect_cpu_results(other, 2e-3);
    EXPECT_EQ(counters().largest_grid, 16) << kind;
  }
}

TEST_F(EmulatedLoops, RunsOfOtherShapesFormOtherBatches) {
  const std::filesystem::path summary =
      expect_cpu_results({"sweep.controller.horizon=[3,4]", "sweep.data.samples=[30,40]",
                          "sweep.data.seed=[1,2]", "scenario.duration=2"},
                         1e-4);
  EXPECT_EQ(counters().largest_batch, 2);
  EXPECT_THAT(text_column(summary, "status"), testing::Each("ok"));
}

TEST_F(EmulatedLoops, AStudyGoesOnWithFewerLoopsWhenAnotherProcessTakesTheMemory) {
  faults().largest_allocation = 70'000;
  expect_cpu_results(
      {"monte_carlo.runs=12", "monte_carlo.sensor_noise=0.01", "scenario.duration=2"}, 1e-4);
  EXPECT_THAT(counters().largest_batch, testing::AllOf(testing::Gt(1), testing::Lt(12)));
}

}  // namespace
}  // namespace deepcgs::test
