// The condensed path falls back on the general ones, so these tests check that it did the work.

#include "src/study/config/study_file.hpp"
#include "src/study/run/program_cache.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

class Condensed : public OnBackend {};

TEST_F(Condensed, SettlesTheStepsOfALoopThatKeepsChangingItsBounds) {
  for (const bool moving_bounds : {false, true}) {
    SmallProblem problem(2);
    problem.options.norm = Norm::l2;
    problem.options.horizon = 12;
    problem.options.tuning.y_max = 0.3;
    problem.options.tuning.y_penalty = 2;
    if (moving_bounds) {
      problem.options.relative_outputs = {1};
      problem.options.tuning.du_max = 1.7;
    }
    problem.options.solver = {};
    Controller judge(problem.records, problem.options);
    problem.options.solver = tested_settings();
    Controller controller(problem.records, problem.options);
    Query query = problem.query();
    controller.reset(query.u_ini, query.y_ini);
    VectorXd u = VectorXd::Zero(2);
    int saturated = 0;
    int condensed = 0;
    for (int k = 0; k < 100; ++k) {
      if (k % 7 == 0) query.reference = 3 * problem.dice.matrix(1, 2);
      const VectorXd y = problem.plant.step(u);
      for (const auto& [window, sample] : {std::pair{&query.u_ini, u}, {&query.y_ini, y}}) {
        window->topRows(window->rows() - 1) = window->bottomRows(window->rows() - 1).eval();
        window->bottomRows(1) = sample.transpose();
      }
      const Step step = controller.step(u, y, query.reference);
      ASSERT_EQ(step.status, Status::solved);
      condensed += step.path == Path::condensed ? 1 : 0;
      if (k % 10 == 0) {
        EXPECT_LT(distance(step.u.transpose(), judge.solve(query).u.row(0)), 1e-5) << k;
      }
      u = step.u;
      saturated += u.cwiseAbs().maxCoeff() > 0.7999 ? 1 : 0;
    }
    EXPECT_GT(saturated, 20);
    // If two consecutive inputs are on their bounds, the rate limit between them is linearly
    // dependent on those bounds. Even such steps must stay on the condensed path.
    EXPECT_EQ(condensed, 100);
  }
}

TEST_F(Condensed, FollowsATuningThatChangesBetweenSteps) {
  SmallProblem problem(5);
  problem.options.norm = Norm::l2;
  Controller controller(problem.records, problem.options);
  const Query query = problem.query();
  for (const double lambda : {1.0, 30.0, 0.2}) {
    Tuning tuning = controller.tuning();
    tuning.lambda_g = lambda;
    controller.set_tuning(tuning);
    controller.reset();
    const Step step = controller.step(query.u_ini.row(0), query.y_ini.row(0), query.reference);
    Query held = query;
    held.u_ini.rowwise() = query.u_ini.row(0);
    held.y_ini.rowwise() = query.y_ini.row(0);
    EXPECT_EQ(step.path, Path::condensed);
    EXPECT_LT(distance(step.u.transpose(), controller.solve(held).u.row(0)), 1e-5) << lambda;
  }
}

TEST_F(Condensed, TakesALoopWhateverTheUnitsOfItsSignals) {
  for (const double unit : {1e-5, 1e5, 1e7}) {
    for (const bool of_input : {true, false}) {
      SCOPED_TRACE(testing::Message() << unit << (of_input ? " for an input" : " for an output"));
      SmallProblem problem(3);
      problem.options.norm = Norm::l2;
      const Eigen::Array2d inputs(1, of_input ? unit : 1);
      const Eigen::Array2d outputs(1, of_input ? 1 : unit);
      for (Record& record : problem.records) {
        record.u.col(1) *= inputs[1];
        record.y.col(1) *= outputs[1];
      }
      Tuning& tuning = problem.options.tuning;
      tuning.u_max = (0.8 * inputs).matrix();
      tuning.u_min = (-0.8 * inputs).matrix();
      tuning.Q = outputs.pow(-2).matrix();
      tuning.R = tuning.S = (0.1 * inputs.pow(-2)).matrix();
      Query query = problem.query();
      query.u_ini.rowwise() = 0.3 * inputs.matrix().transpose();
      query.y_ini.rowwise() = 0.1 * outputs.matrix().transpose();
      query.reference.col(1) *= outputs[1];
      Controller controller(problem.records, problem.options);
      const Step step = controller.step(query.u_ini.row(0), query.y_ini.row(0), query.reference);
      EXPECT_EQ(step.path, Path::condensed);
      problem.options.solver = {};
      const Plan plan = Controller(problem.records, problem.options).solve(query);
      ASSERT_EQ(plan.status, Status::solved);
      EXPECT_LT(distance(step.u.array() / inputs, plan.u.row(0).transpose().array() / inputs),
                1e-4);
    }
  }
}

TEST_F(Condensed, AnArxLoopTakesTheSameStepsInAnyUnitsAndWarnsOfExtremeOnes) {
  const auto plan_in = [](double u, double y) {
    SmallProblem problem(4);
    for (Record& record : problem.records) {
      record.u *= u;
      record.y *= y;
    }
    problem.options.method = Method::arx;
    problem.options.tuning = {.Q = 1 / (y * y),
                              .S = 0.1 / (u * u),
                              .u_min = -u,
                              .u_max = u,
                              .du_min = -0.3 * u,
                              .du_max = 0.3 * u,
                              .y_max = 0.2 * y};
    Controller controller(problem.records, problem.options);
    EXPECT_EQ(testing::Value(controller.warnings(), testing::Contains(HasSubstr("eps_abs"))),
              u != 1);
    const Step step =
        controller.step(VectorXd::Zero(2), VectorXd::Zero(2), y * MatrixXd::Ones(1, 2));
    EXPECT_EQ(step.path, Path::condensed);
    EXPECT_EQ(step.status, Status::solved);
    return VectorXd(step.u / u);
  };
  const VectorXd expected = plan_in(1, 1);
  EXPECT_GT(expected.norm(), 0.01);
  for (const double u : {1e-9, 1e9}) {
    for (const double y : {1e-9, 1.0, 1e9})
      EXPECT_LT(distance(plan_in(u, y), expected), 1e-7) << u << y;
  }
}

// Steps in the band around a region boundary are not condensed, and each ship reaches the band at a
// different time.
TEST_F(Condensed, ShipsThatCrossABandAtDifferentTimesMatchTheGeneralPaths) {
  const Scratch scratch;
  const auto run = [&](const char* name, BackendKind backend, const char* active_set) {
    return run_study(example("coast.toml"),
                     {.out = scratch / name,
                      .overrides = {"controller.t_ini=3",
                                    "controller.horizon=8",
                                    "data.samples=60",
                                    "controller.norm=l2",
                                    "controller.standardise=true",
                                    "controller.Q={psi=1}",
                                    "controller.R=[1e-4, 1e2]",
                                    "controller.S=[1e-2, 1e-2]",
                                    "controller.lambda_g=[1, 1, 1, 2, 5]",
                                    "controller.lambda_y=10",
                                    "controller.lambda_u=10",

                                    "scenario.duration=2.5",
                                    "schedule.blend_time=0.4",
                                    "schedule.hysteresis=0.005",
                                    "schedule.band=0.01",
                                    "monte_carlo.runs=4",
                                    "monte_carlo.sensor_noise=1e-5",
                                    "monte_carlo.process_noise.r=1e-6",
                                    "monte_carlo.initial_state.U={min=11.52,max=11.58}",
                                    active_set},
                      .backend = backend});
  };
  run("cpu", BackendKind::cpu, "controller.active_set=false");
  const StudyResult actual = run("tested", tested_settings().backend, "controller.active_set=true");
  expect_launches({"run_loops<BlockTeam>", "run_stages"});
  const detail::Setup setup = detail::StudyFile(scratch / "tested/study.toml", {}).first();
  detail::Warnings ignored;
  const detail::LoopMetrics first =
      detail::LoopTimer(
          *detail::make_backend(tested_settings().backend, 1),
          setup.loop_set(detail::ProgramCache(ignored).program(setup, setup.monte_carlo.seed_of(0)),
                         1),
          1)
          .run()
          .outcomes.front()
          .metrics;
  EXPECT_THAT(first.steps_on(Path::condensed),
              testing::AllOf(testing::Gt(first.steps / 2), testing::Lt(first.steps)));
  EXPECT_EQ(column(actual.summary, "unsolved_steps").sum(), 0);
  EXPECT_EQ(column(actual.summary, "switches").sum(), 4);
  for (int k = 0; k < 4; ++k) {
    const std::string file = "/trajectories/" + std::to_string(k) + ".csv";
    const auto difference = [&](const char* name) {
      return distance(column(scratch / ("cpu" + file), name),
                      column(scratch / ("tested" + file), name));
    };
    EXPECT_LT(difference("delta"), 1e-4);
    EXPECT_LT(difference("psi"), 1e-7);
    EXPECT_EQ(difference("region") + difference("slice"), 0);
    // A GPU fuses the multiply-adds of the blend's polynomial.
    EXPECT_LT(difference("blend"), 1e-14);
  }
}

}  // namespace
}  // namespace deepcgs::test
