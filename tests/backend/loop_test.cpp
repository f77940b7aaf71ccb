// Tests closed loops: warm starts, the fallback after a failed solve, switching, and whole batches.

#include "deepcgs/study.hpp"
#include "tests/backend/own_plant.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

using Loop = OnBackend;

/// Steps a controller on the problem's plant, and remembers the window that it has seen.
struct Driver {
  SmallProblem& problem;
  Controller& controller;
  Query seen = problem.query();

  Driver(SmallProblem& of, Controller& with) : problem(of), controller(with) {
    const Eigen::Index rows = seen.u_ini.rows();
    MatrixXd u = seen.u_ini;
    MatrixXd y = seen.y_ini;
    u.bottomRows(rows - 1) = seen.u_ini.topRows(rows - 1);
    y.bottomRows(rows - 1) = seen.y_ini.topRows(rows - 1);
    controller.reset(u, y);
  }

  Step decide() const {
    return controller.step(seen.u_ini.bottomRows(1).transpose(),
                           seen.y_ini.bottomRows(1).transpose(), seen.reference, seen.signals);
  }

  void apply(const VectorXd& u) {
    const auto push = [](MatrixXd& window, const VectorXd& sample) {
      window.topRows(window.rows() - 1) = window.bottomRows(window.rows() - 1).eval();
      window.bottomRows(1) = sample.transpose();
    };
    push(seen.u_ini, u);
    push(seen.y_ini, problem.plant.step(u) + 0.005 * problem.dice.matrix(2, 1));
  }
};

void vary_tuning(int seed, Tuning& tuning) {
  if (seed % 3 == 1) tuning.du_max = 0.15;
  if (seed % 5 == 2 && seed % 9 > 0) {
    tuning.y_max = 0.3;
    tuning.y_penalty = seed % 4 > 1 ? 5 : kInfinity;
  }
  if (seed % 7 == 3) tuning.lambda_u = kInfinity;
  if (seed % 11 == 4) tuning.S = MatrixXd::Constant(2, 2, 0.2);
}

TEST_F(Loop, WarmAndScreenedSolvesMatchColdOnes) {
  for (int seed = 0; seed < cases(48); ++seed) {
    SmallProblem problem(seed, seed % 13 == 5 ? 0 : 0.01);
    problem.options.relative_outputs = seed % 9 < 3 ? std::vector{0} : std::vector<int>{};
    problem.options.norm = seed % 2 == 1 ? Norm::l2 : Norm::l1;
    vary_tuning(seed, problem.options.tuning);
    ControllerOptions plain = problem.options;
    plain.solver = {.eps_abs = 1e-10, .eps_rel = 1e-10, .screening = false};
    problem.options.solver.active_set = seed % 8 != 0 && seed % 8 != 5;
    Controller warm(problem.records, problem.options);
    Controller cold(problem.records, plain);
    Driver driver(problem, warm);
    for (int k = 0; k < 20; ++k) {
      if (k % 8 == 7) driver.seen.reference = 3 * problem.dice.matrix(1, 2);
      if (k == 12) {
        plain.tuning.Q = {1.0, 9.0};
        plain.tuning.u_max = 0.5;
        warm.set_tuning(plain.tuning);
        cold.set_tuning(plain.tuning);
      }
      const Step step = driver.decide();
      ASSERT_EQ(step.status, Status::solved) << seed << " " << k;
      ASSERT_LT(distance(step.u, cold.solve(driver.seen).u.row(0).transpose()), 3e-4)
          << seed << " " << k;
      driver.apply(step.u);
    }
  }
}

TEST_F(Loop, WarmStartsSaveIterations) {
  const auto iterations = [](bool warm, bool active_set) {
    SmallProblem problem(1);
    // The row form would start its cold solves from the splitting, which saves as many iterations
    // as a warm start.
    problem.options.solver.kkt_form = KktForm::columns;
    problem.options.solver.warm_start = warm;
    problem.options.solver.active_set = active_set;
    Controller controller(problem.records, problem.options);
    Driver driver(problem, controller);
    int total = 0;
    for (int k = 0; k < 15; ++k) {
      const Step step = driver.decide();
      total += k < 5 ? 0 : step.iterations;
      driver.apply(step.u);
    }
    return total;
  };
  EXPECT_LT(iterations(true, false), 0.8 * iterations(false, false));
  if (tested_settings().backend == BackendKind::cpu) {
    EXPECT_EQ(iterations(true, true), 0);
  }
}

TEST_F(Loop, FallsBackOnTheRestOfTheLastGoodPlan) {
  SmallProblem problem(2);
  Controller controller(problem.records, problem.options);
  Driver driver(problem, controller);
  const Plan plan = controller.solve(driver.seen);
  driver.apply(driver.decide().u);
  driver.seen.reference(0) = NAN;
  Tuning narrow = problem.options.tuning;
  narrow.u_max = 0.05;
  controller.set_tuning(narrow);
  for (int k = 1; k < 6; ++k) {
    const Step step = driver.decide();
    EXPECT_TRUE(step.fallback);
    EXPECT_EQ(step.status, Status::invalid_data);
    EXPECT_LT(distance(step.u, plan.u.row(k).transpose().cwiseMin(0.05)), 1e-6) << k;
    driver.apply(step.u);
  }
  driver.seen.reference(0) = 0;
  EXPECT_FALSE(driver.decide().fallback);
}

TEST_F(Loop, SoftOutputBoundsSurviveWhatMakesHardOnesInfeasible) {
  for (const double penalty : {kInfinity, 100.0}) {
    SmallProblem problem(6, 0);
    Tuning& tuning = problem.options.tuning;
    tuning.lambda_y = tuning.lambda_u = kInfinity;
    tuning.y_min = -1.0;
    tuning.y_max = 1.0;
    tuning.y_penalty = penalty;
    Controller controller(problem.records, problem.options);
    problem.plant.x.setConstant(5e3);
    const Record past = problem.plant.run(MatrixXd::Zero(3, 2));
    controller.reset(past.u, past.y);
    const Step step = controller.step(VectorXd::Zero(2), problem.plant.step(VectorXd::Zero(2)),
                                      MatrixXd::Zero(1, 2));
    EXPECT_EQ(step.status, penalty < kInfinity ? Status::solved : Status::primal_infeasible);
    EXPECT_LE(step.u.cwiseAbs().maxCoeff(), 0.8);
  }
}

/// Three regions of an external signal, each with its own data and weights.
struct ThreeRegions : SmallProblem {
  Schedule schedule{.signals = {{0, true}}, .blend_time = 4};

  ThreeRegions() : SmallProblem(7) {
    records.clear();
    for (int region = 0; region < 3; ++region) {
      records.push_back(plant.excite(dice, 50 + 10 * region));
      records.back().y =
          (1 + 0.5 * region) * records.back().y + 0.01 * dice.matrix(records.back().y.rows(), 2);
      records.back().region = region;
      schedule.regions.push_back({1.0 * region, region + 1.0, tuning_at(region)});
    }
  }

  Tuning tuning_at(double place) const {
    Tuning tuning = options.tuning;
    tuning.Q = 1 + 4 * place;
    tuning.R = 0.1 + place;
    tuning.S = 0.5 - 0.2 * place;
    tuning.lambda_g = 0.05 + 0.1 * place;
    tuning.lambda_y = 2 + place;
    tuning.lambda_u = 3 - place;
    return tuning;
  }
};

TEST_F(Loop, BlendsTheOldAndTheNewRegionsInputs) {
  for (const KktForm form : {KktForm::rows, KktForm::columns}) {
    ThreeRegions problem;
    problem.options.solver.kkt_form = form;
    Controller controller(problem.records, problem.options, problem.schedule);
    Driver driver(problem, controller);
    const std::vector<double> alphas = {0, 0, 0.103515625, 0.5, 0.896484375, 1};
    for (std::size_t k = 0; k < alphas.size(); ++k) {
      driver.seen.signals = VectorXd::Constant(1, k == 0 ? 2.5 : 0.5);
      const Step step = driver.decide();
      const std::vector<Plan> plans = controller.solve_all_regions(driver.seen);
      EXPECT_GT(distance(plans[0].u, plans[2].u), 0.01);
      EXPECT_LT(distance(step.u.transpose(),
                         (1 - alphas[k]) * plans[2].u.row(0) + alphas[k] * plans[0].u.row(0)),
                1e-4)
          << k;
      EXPECT_EQ(step.region, k == 0 ? 2 : 0);
      driver.apply(step.u);
    }
  }
}

TEST_F(Loop, BlendsTheWeightsInTheBandWhicheverWayItIsCrossed) {
  for (const int region : {0, 1}) {
    ThreeRegions problem;
    problem.schedule.band = 0.2;
    problem.schedule.hysteresis = 0.3;
    Controller controller(problem.records, problem.options, problem.schedule);
    Driver driver(problem, controller);
    for (const auto& [rho, beta] :
         {std::pair{0.5 + region, 1.0 * region}, {0.9, 0.103515625}, {1.1, 0.896484375}}) {
      driver.seen.signals = VectorXd::Constant(1, rho);
      const Step step = driver.decide();
      driver.seen.region = region;
      driver.seen.tuning = problem.tuning_at(beta);
      EXPECT_LT(distance(step.u.transpose(), controller.solve(driver.seen).u.row(0)), 1e-4) << rho;
      driver.apply(step.u);
    }
  }
}

TEST_F(Loop, NoisyShipsThatSwitchAtDifferentTimesMatchTheCpu) {
  const Scratch scratch;
  const auto run = [&](const char* name, BackendKind backend, const char* active_set) {
    return run_study(
        example("coast.toml"),
        {.out = scratch / name,
         .overrides = {"controller.t_ini=3", "controller.horizon=8", "data.samples=60",
                       "scenario.duration=1.6", "schedule.blend_time=0.4",
                       "schedule.hysteresis=0.005", "monte_carlo.runs=4",
                       "monte_carlo.sensor_noise=1e-5", "monte_carlo.process_noise.r=1e-6",
                       "monte_carlo.initial_state.U={min=11.5,max=11.56}",
                       "monte_carlo.plant.a22={std=0.1}", active_set},
         .backend = backend});
  };
  const StudyResult expected = run("cpu", BackendKind::cpu, "controller.active_set=true");
  const StudyResult actual =
      run("tested", tested_settings().backend, "controller.active_set=false");
  EXPECT_EQ(column(actual.summary, "unsolved_steps").sum(), 0);
  EXPECT_EQ(column(actual.summary, "switches").sum(), 4);
  EXPECT_LT(distance(column(actual.summary, "rmse"), column(expected.summary, "rmse")), 1e-7);
  std::set<double> switch_times;
  for (int k = 0; k < 4; ++k) {
    const std::string file = "/trajectories/" + std::to_string(k) + ".csv";
    const auto difference = [&](const char* name) {
      return distance(column(scratch / ("cpu" + file), name),
                      column(scratch / ("tested" + file), name));
    };
    EXPECT_LT(difference("delta"), 1e-3);
    EXPECT_EQ(difference("region") + difference("slice"), 0);
    // A GPU fuses the multiply-adds of the blend's polynomial.
    EXPECT_LT(difference("blend"), 1e-14);
    switch_times.insert(column(scratch / ("tested" + file), "region").sum());
  }
  EXPECT_GT(switch_times.size(), 1);
}

struct Leak {
  static constexpr int kStates = 1;
  static constexpr int kInputs = 1;
  static constexpr int kOutputs = 1;
  double rate = 0.3;
  void step(double* x, const double* u, double dt) const { x[0] += dt * (u[0] - rate * x[0]); }
  static void output(const double* x, double* y) { y[0] = x[0]; }
};

TEST_F(Loop, APlantOfOnesOwnRunsAndADivergingLoopEndsAlone) {
  const Plant plant = make_plant(Leak{0.2});
  const Controller controller({record(plant, {.samples = 30})},
                              {.t_ini = 2,
                               .horizon = 4,
                               .tuning = {.lambda_g = 1e-4, .u_min = -1.0, .u_max = 1.0},
                               .solver = tested_settings()});
  const std::vector<Trajectory> loops = simulate(plant, controller,
                                                 {.steps = 8,
                                                  .initial_state = Eigen::Vector3d(0, 1e13, -2),
                                                  .reference = MatrixXd::Ones(1, 1)});
  EXPECT_EQ(loops[1].status, "diverged");
  for (const int k : {0, 2}) {
    EXPECT_EQ(loops[k].status, "ok");
    EXPECT_NEAR(loops[k].y(7, 0), 1, 1e-3);
    EXPECT_NEAR(loops[k].u(7, 0), 0.2, 1e-3);
    EXPECT_NEAR(loops[k].input_energy, loops[k].u.squaredNorm(), 1e-12);
  }
}

TEST_F(Loop, APlantThatNvccCompiledStepsOnTheDevice) {
  Plant plant = make_own_plant();
  const std::vector<Record> records = {record(plant, {.samples = 30})};
  const auto loops_on = [&](const SolverSettings& solver, Norm norm) {
    ControllerOptions options{
        .t_ini = 2, .horizon = 4, .tuning = {.lambda_g = 1e-3, .u_min = -1.0, .u_max = 1.0}};
    options.norm = norm;
    options.solver = solver;
    // The 70 loops fill more than one block of the plant's kernel.
    return simulate(plant, Controller(records, options),
                    {.steps = 3,
                     .initial_state = VectorXd::LinSpaced(70, -3, 3),
                     .reference = MatrixXd::Ones(1, 1)});
  };
  const std::array expected = {loops_on({.warm_start = false}, Norm::l1),
                               loops_on({.warm_start = false}, Norm::l2)};
  if (on_gpu()) plant.step_on_cpu = [](const PlantBatch&) { FAIL() << "it stepped on the host"; };
  for (const Norm norm : {Norm::l1, Norm::l2}) {
    const std::vector<Trajectory> actual = loops_on(tested_settings(), norm);
    for (std::size_t k = 0; k < actual.size(); ++k)
      EXPECT_LT(distance(actual[k].y, expected.at(norm == Norm::l2 ? 1 : 0)[k].y), 1e-5) << k;
  }
  expect_launches({"run_loops<BlockTeam>", "run_task<Actuate>"});
}

}  // namespace
}  // namespace deepcgs::test
