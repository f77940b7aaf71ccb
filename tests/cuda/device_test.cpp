// Tests how the CUDA back end handles failures, and how much work it gives the device.

#include "src/backend/backend.hpp"
#include "src/backend/cuda/cuda_backend.hpp"
#include "src/control/controller_state.hpp"
#include "tests/cuda/emulated_fixture.hpp"

namespace deepcgs::test {
namespace {

class EmulatedDevice : public OnEmulator {
 protected:
  void SetUp() override {
    OnEmulator::SetUp();
    batch.reserve(12);
    for (int k = 0; k < 12; ++k) batch.push_back(problem.query());
  }

  std::vector<Plan> solve_on(BackendKind backend) {
    problem.options.solver.backend = backend;
    return Controller(problem.records, problem.options).solve(batch);
  }

  /// Selects squared penalties. They do not start from the splitting, so the CPU and the GPU take
  /// the same iterations.
  void use_usual_start() {
    problem.options.norm = Norm::l2;
    problem.options.solver.active_set = false;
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

// A race could give a wrong factor, which iterative refinement would hide at the price of more
// solves. The matrices are large enough to span two strips of the assembly, and several panels of
// the solves and of the Householder factorisation.
TEST_F(EmulatedDevice, DoesNoMoreSolvesAndProductsThanTheCpu) {
  use_usual_start();
  problem.options.horizon = 15;
  problem.records = {problem.plant.excite(problem.dice, 110)};
  problem.records[0].y += 0.01 * problem.dice.matrix(110, 2);
  problem.options.solver.eps_abs = problem.options.solver.eps_rel = 1e-5;
  const auto work_on = [&](BackendKind backend) {
    problem.options.solver.backend = backend;
    Controller controller(problem.records, problem.options);
    const Step step =
        controller.step(batch[0].u_ini.row(0), batch[0].y_ini.row(0), MatrixXd::Ones(1, 2));
    EXPECT_EQ(step.status, Status::solved);
    return std::pair(step.iterations,
                     detail::ControllerState::of(controller).loop->batch().solver()->profile());
  };
  for (const KktForm form : {KktForm::rows, KktForm::columns}) {
    problem.options.solver.kkt_form = form;
    const auto [iterations, needed] = work_on(BackendKind::cpu);
    // After four failures in a row, the solver changes to a Householder factorisation.
    for (const int failures : {0, 4}) {
      counters() = {};
      faults().failed_factorisations = failures;
      const auto [taken, done] = work_on(BackendKind::cuda);
      EXPECT_EQ(taken, iterations + failures);
      EXPECT_GE(done.triangular_solves, 2 * iterations);
      EXPECT_LE(done.triangular_solves, needed.triangular_solves + 2);
      EXPECT_LE(done.products, needed.products + 4 + 8 * failures);
      EXPECT_LE(counters().gemm_columns, done.products);
    }
  }
}

TEST_F(EmulatedDevice, FinishedInstancesLeaveTheProductsAndTheHostWaitsOnceAnIteration) {
  use_usual_start();
  for (int k = 0; k < 6; ++k) batch[k].u_ini(0, 0) = NAN;
  int total = 0;
  int most = 0;
  for (const Plan& plan : solve_on(BackendKind::cuda)) {
    total += plan.iterations;
    most = std::max(most, plan.iterations);
  }
  // Each stop test takes two products, and each of an iteration's Newton systems takes three.
  EXPECT_EQ(counters().gemm_columns, 2 * 12 + 8 * total);
  EXPECT_LE(counters().synchronisations, most + 5);
}

TEST_F(EmulatedDevice, InstancesWithMatricesOfTheirOwnAreMultipliedByTheirBlocks) {
  Dice dice(4);
  QpBatch qps{{}, {dice.matrix(9, 1)}, {}, {VectorXd::Constant(13, -1)}, {VectorXd::Ones(13)}};
  for (int k = 0; k < 20; ++k) {
    const MatrixXd root = dice.matrix(9, 9);
    qps.P.emplace_back(root * root.transpose());
    qps.A.push_back(5 * dice.matrix(13, 9));
  }
  const std::vector<QpResult> expected = solve_qp(qps, {});
  const std::vector<QpResult> actual = solve_qp(qps, tested_settings());
  for (int k = 0; k < 20; ++k) {
    EXPECT_EQ(actual[k].iterations, expected[k].iterations);
    EXPECT_LT(distance(actual[k].x, expected[k].x), 1e-7);
  }
  EXPECT_LT(counters().gemm_columns, 20 * expected[0].iterations);
}

TEST_F(EmulatedDevice, SplitsABatchThatDoesNotFit) {
  faults().memory = 600'000;
  expect_cpu_answers();
  EXPECT_THAT(counters().largest_batch, testing::AllOf(testing::Gt(1), testing::Lt(12)));
}

TEST_F(EmulatedDevice, AsksForLessWhenAnAllocationFails) {
  faults().largest_allocation = 200'000;
  expect_cpu_answers();
  EXPECT_THAT(counters().largest_batch, testing::AllOf(testing::Gt(1), testing::Lt(12)));
}

TEST_F(EmulatedDevice, HalvesTheBatchWhenALibraryFindsNoMemory) {
  use_usual_start();
  for (int* most : {&faults().largest_blas_batch, &faults().largest_solver_batch}) {
    faults() = {};
    counters() = {};
    *most = 5;
    expect_cpu_answers();
    EXPECT_EQ(counters().largest_batch, 3);
    *most = 0;
    EXPECT_THAT([&] { solve_on(BackendKind::cuda); },
                testing::ThrowsMessage<BackendError>(HasSubstr("Batched failed")));
  }
}

TEST_F(EmulatedDevice, GradientsSurviveAHalvedBatch) {
  const auto gradients = [&](BackendKind backend) {
    problem.options.solver.backend = backend;
    Controller controller(problem.records, problem.options);
    const std::vector<Plan> plans = controller.solve(batch);
    faults().largest_solver_batch = 5;
    return controller.gradient(plans, {MatrixXd::Ones(6, 2)});
  };
  const std::vector<PlanGradient> actual = gradients(BackendKind::cuda);
  const std::vector<PlanGradient> expected = gradients(BackendKind::cpu);
  for (std::size_t k = 0; k < batch.size(); ++k)
    EXPECT_LT(distance(actual[k].y_ini, expected[k].y_ini), 1e-4) << k;
}

TEST_F(EmulatedDevice, ReportsAGpuWithNoRoomAtAll) {
  faults().memory = 80'000;
  EXPECT_THAT([&] { solve_on(BackendKind::cuda); },
              testing::ThrowsMessage<BackendError>(HasSubstr("no room for one instance")));
}

TEST_F(EmulatedDevice, RetriesAFailedFactorisationForThatInstanceAlone) {
  use_usual_start();
  batch.resize(3);
  const std::vector<Plan> usual = solve_on(BackendKind::cuda);
  // After enough failures in a row, the solver changes to a Householder factorisation.
  for (const auto& [failures, silently] : {std::pair{1, false}, {1, true}, {4, false}}) {
    faults().failed_factorisations = failures;
    faults().fail_silently = silently;
    const std::vector<Plan> plans = expect_cpu_answers();
    EXPECT_EQ(plans[0].iterations, usual[0].iterations + failures);
    EXPECT_EQ(plans[1].iterations, usual[1].iterations);
  }
}

TEST_F(EmulatedDevice, AWorkingSetGivesWayToSaferFactorsOneByOne) {
  batch.resize(1);
  problem.options.solver.single_factors = true;
  const auto calls_with = [&](int failures) {
    const detail::CallCounts before = detail::CallCounter::counts();
    faults().failed_factorisations = failures;
    expect_cpu_answers();
    return detail::calls_since(before, detail::CallCounter::counts());
  };
  EXPECT_EQ(calls_with(0).count("cusolverDnDpotrfBatched"), 0);
  detail::CallCounts ran = calls_with(1);
  EXPECT_EQ(ran["assemble_working_set<float>"], 1);
  EXPECT_GT(ran["assemble_working_set<double>"], 0);
  EXPECT_EQ(ran["write_vectors"], 0);
  EXPECT_GT(calls_with(6)["write_vectors"], 0);
}

TEST_F(EmulatedDevice, StartsSurviveAHalvedBatch) {
  for (const bool single : {false, true}) {
    problem.options.solver.single_factors = single;
    counters() = {};
    faults().largest_solver_batch = 5;
    expect_cpu_answers();
    EXPECT_EQ(counters().largest_batch, 3);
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
  faults().architecture = 70;
  EXPECT_THAT(why_not(), HasSubstr("CUDA 12 toolkit"));
  faults().architecture = 61;
  EXPECT_THAT(why_not(), HasSubstr("needs sm_70"));
}

TEST_F(EmulatedDevice, RanksTakeTheGpusInTurn) {
  faults().devices = 2;
  detail::make_cuda_backend({3, 4});
  EXPECT_EQ(counters().device, 1);
}

TEST_F(EmulatedDevice, RanksOnOneGpuKeepToTheirShareOfIt) {
  faults().devices = 2;
  faults().memory = 3'000'000;
  const auto one_of_three = detail::make_cuda_backend({0, 5});
  EXPECT_EQ(one_of_three->available_bytes(), 1'000'000);
  EXPECT_EQ(detail::make_cuda_backend({3, 5})->available_bytes(), 1'500'000);
  const detail::Buffer<char> held(*one_of_three, 400'000);
  EXPECT_EQ(one_of_three->available_bytes(), 600'000);
}

}  // namespace
}  // namespace deepcgs::test
