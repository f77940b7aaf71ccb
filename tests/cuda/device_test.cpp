// How the CUDA back end meets trouble, and what it asks of the device.

#include "deepcgs/study.hpp"
#include "src/backend/backend.hpp"
#include "src/backend/cuda/cuda_backend.hpp"
#include "tests/emulator/emulator.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

using emulator::counters;
using emulator::faults;

class EmulatedDevice : public testing::Test {
 protected:
  void SetUp() override {
    counters() = {};
    batch.reserve(12);
    for (int k = 0; k < 12; ++k) batch.push_back(problem.query());
  }

  void TearDown() override {
    faults() = {};
    EXPECT_EQ(emulator::live_objects(), 0);
  }

  std::vector<Plan> solve_on(BackendKind backend) {
    problem.options.solver.backend = backend;
    return Controller(problem.records, problem.options).solve(batch);
  }

  std::vector<Plan> expect_cpu_answers() {
    const std::vector<Plan> expected = solve_on(BackendKind::cpu);
    std::vector<Plan> actual = solve_on(BackendKind::cuda);
    for (std::size_t k = 0; k < batch.size(); ++k) {
      EXPECT_EQ(actual[k].status, Status::solved);
      EXPECT_LT(distance(actual[k].u, expected[k].u), 1e-4) << k;
    }
    return actual;
  }

  static std::string why_not() {
    std::string note;
    EXPECT_EQ(detail::make_backend(BackendKind::automatic, 1, &note)->kind(), BackendKind::cpu);
    EXPECT_THROW(detail::make_backend(BackendKind::cuda, 1), BackendError);
    return note;
  }

  SmallProblem problem{1};
  std::vector<Query> batch;
};

TEST_F(EmulatedDevice, FactorisesAWholeBatchInOneCall) {
  expect_cpu_answers();
  EXPECT_EQ(counters().largest_batch, 12);
  EXPECT_GT(counters().nvtx_ranges, 0);
}

// Refinement would hide a wrong factor, such as a race gives, at the price of more solves.
TEST_F(EmulatedDevice, ItsFactorsAreRightWithoutRefinement) {
  batch.resize(1);
  for (const KktForm form : {KktForm::rows, KktForm::columns}) {
    problem.options.solver.kkt_form = form;
    problem.options.solver.eps_abs = problem.options.solver.eps_rel = 1e-5;
    const int iterations = solve_on(BackendKind::cpu)[0].iterations;
    counters() = {};
    EXPECT_EQ(solve_on(BackendKind::cuda)[0].iterations, iterations);
    // One factorisation and two solves make an iteration, and the last few need a refinement.
    EXPECT_LT(counters().solver_calls, 4 * iterations);
  }
}

TEST_F(EmulatedDevice, SplitsABatchThatDoesNotFit) {
  faults().memory = 400'000;
  expect_cpu_answers();
  EXPECT_THAT(counters().largest_batch, testing::AllOf(testing::Gt(1), testing::Lt(12)));
}

TEST_F(EmulatedDevice, AsksForLessWhenAnAllocationFails) {
  faults().largest_allocation = 200'000;
  expect_cpu_answers();
  EXPECT_THAT(counters().largest_batch, testing::AllOf(testing::Gt(1), testing::Lt(12)));
}

TEST_F(EmulatedDevice, ReportsAGpuWithNoRoomAtAll) {
  faults().memory = 80'000;
  EXPECT_THAT([&] { solve_on(BackendKind::cuda); },
              testing::ThrowsMessage<BackendError>(HasSubstr("no room for one instance")));
}

TEST_F(EmulatedDevice, RetriesAFailedFactorisationForThatInstanceAlone) {
  batch.resize(3);
  const std::vector<Plan> usual = solve_on(BackendKind::cuda);
  // Enough failures in a row lead on to the orthogonal factorisation.
  for (const auto& [failures, silently] : {std::pair{1, false}, {1, true}, {4, false}}) {
    faults().failed_factorisations = failures;
    faults().fail_silently = silently;
    const std::vector<Plan> plans = expect_cpu_answers();
    EXPECT_EQ(plans[0].iterations, usual[0].iterations + failures);
    EXPECT_EQ(plans[1].iterations, usual[1].iterations);
  }
}

TEST_F(EmulatedDevice, AFaultAtAnyLaunchIsAnErrorAndLeaksNothing) {
  batch.resize(1);
  for (int launch = 0; launch < 40; ++launch) {
    faults().failing_launch = launch;
    EXPECT_THROW(solve_on(BackendKind::cuda), BackendError) << launch;
  }
}

TEST_F(EmulatedDevice, SaysWhyItIsUnavailable) {
  faults() = {.driver_status = cudaErrorInsufficientDriver, .driver_version = 0};
  EXPECT_THAT(why_not(), HasSubstr("no NVIDIA driver"));
  faults().driver_version = 12040;
  EXPECT_THAT(why_not(), HasSubstr("only CUDA 12.4"));
  faults() = {.driver_status = cudaErrorNoDevice};
  EXPECT_THAT(why_not(), HasSubstr("no GPU is visible"));
  faults() = {.no_kernel_image = true};
  EXPECT_THAT(why_not(), HasSubstr("CMAKE_CUDA_ARCHITECTURES=80"));
}

TEST_F(EmulatedDevice, RanksTakeTheGpusInTurn) {
  faults().devices = 2;
  detail::make_cuda_backend(3);
  EXPECT_EQ(counters().device, 1);
}

TEST_F(EmulatedDevice, ClosedLoopsStayOnTheDevice) {
  const Scratch scratch;
  const auto cost = [&](const std::string& steps) {
    counters() = {};
    run_study(scratch.write("study.toml", kSmallStudy),
              {.out = scratch / steps,
               .overrides = {"monte_carlo.runs=8", "scenario.keep_trajectories=0",
                             "scenario.duration=" + steps},
               .backend = BackendKind::cuda});
    return counters();
  };
  const emulator::Counters brief = cost("2");
  const emulator::Counters longer = cost("7");
  EXPECT_EQ(longer.largest_batch, 8);
  EXPECT_EQ(longer.allocations, brief.allocations);
  EXPECT_EQ(longer.bytes_to_host - brief.bytes_to_host, sizeof(int) * 2 * 5);  // Two counts a step.
}

TEST_F(EmulatedDevice, AFastStepWaitsFarLessOftenThanItIterates) {
  problem.options.solver.backend = BackendKind::cuda;
  problem.options.solver.accuracy = Accuracy::fast;
  Controller controller(problem.records, problem.options);
  const auto step = [&] {
    return controller.step(batch[0].u_ini.row(0), batch[0].y_ini.row(0), batch[0].reference);
  };
  step();
  controller.reset();
  counters() = {};
  const int iterations = step().iterations;
  ASSERT_GT(iterations, 20);
  EXPECT_GE(counters().blas_calls, 2 * iterations);
  EXPECT_EQ(counters().solver_calls, 0);
  EXPECT_LT(counters().synchronisations, iterations / 2);
}

TEST_F(EmulatedDevice, TrajectoriesComeBackWholeFromSeveralChunks) {
  const Scratch scratch;
  const auto outputs = [&](const std::string& name, BackendKind backend) {
    run_study(scratch.write("study.toml", kSmallStudy),
              {.out = scratch / name,
               .overrides = {"monte_carlo.runs=2", "monte_carlo.process_noise=0.1",
                             "scenario.duration=270", "controller.norm=l2", "controller.u_min=-inf",
                             "controller.u_max=inf", "data.amplitude=1"},
               .backend = backend});
    return column(scratch / (name + "/trajectories/1.csv"), "y1");
  };
  EXPECT_LT(distance(outputs("cuda", BackendKind::cuda), outputs("cpu", BackendKind::cpu)), 1e-6);
}

}  // namespace
}  // namespace deepcgs::test
