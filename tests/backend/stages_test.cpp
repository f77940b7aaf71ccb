// The stages of a step are the same for Controller::step(), for simulate() and for studies.

#include "deepcgs/study.hpp"
#include "src/control/controller_state.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

using Stages = OnBackend;

/// Returns a problem that depends on the seed, so that the seeds cover every method and solver
/// path. Some seeds leave an output without a row in A.
SmallProblem varied_problem(int seed) {
  SmallProblem problem(seed, 0.002);
  ControllerOptions& options = problem.options;
  options.solver = tested_settings();
  options.method = std::array{Method::deepc_gs, Method::deepc_gs, Method::deepc_gs, Method::arx,
                              Method::koopman,  Method::rokdeepc, Method::arx}
                       .at(seed % 7);
  options.norm = seed % 7 == 1 ? Norm::l2 : Norm::l1;
  options.solver.accuracy = seed % 7 == 2 ? Accuracy::fast : Accuracy::exact;
  options.kernel.rank = 20;
  options.koopman.degree = 1;
  if (seed % 2 == 0) options.tuning.Q = {0.0, 1.0};
  if (seed % 3 == 1) options.relative_outputs = {0};
  if (seed % 7 == 4 || seed % 7 == 5) return problem;
  options.standardise = seed % 5 < 2;
  options.offset_free = seed % 4 == 3;
  options.online_columns = seed % 7 == 6 ? 50 : 0;
  return problem;
}

TEST_F(Stages, TheMismatchFlagJudgesTheFirstRowOfThePrediction) {
  for (int seed = 0; seed < std::max(cases(42), 7); ++seed) {
    SmallProblem problem = varied_problem(seed);
    Controller controller(problem.records, problem.options);
    VectorXd u = VectorXd::Zero(2);
    for (int k = 0; k < 3; ++k) {
      const Step step = controller.step(u, problem.plant.step(u), MatrixXd{{0.2, -0.3}});
      ASSERT_FALSE(step.fallback) << seed;
      std::vector<double> expected =
          detail::ControllerState::of(controller).loop->save().at("expected");
      EXPECT_LT(distance(Eigen::RowVectorXd::Map(expected.data(), 2), step.prediction.row(0)), 1e-7)
          << seed;
      u = step.u;
    }
  }
}

TEST_F(Stages, ASimulatedLoopTakesTheStepsOfARealOne) {
  constexpr int kSteps = 14;
  int flagged = 0;
  for (int seed = 0; seed < cases(28); ++seed) {
    SmallProblem problem = varied_problem(seed);
    Controller controller(problem.records, problem.options);
    // The plant differs from the one that was logged, so that the predictions are wrong.
    LinearPlant real(problem.plant.a, -3 * problem.plant.b, problem.plant.c);
    const auto states = static_cast<int>(real.a.rows());
    Plant plant;
    plant.state_names = std::vector<std::string>(states, "x");
    plant.input_names = {"u1", "u2"};
    plant.output_names = {"y1", "y2"};
    plant.step_on_cpu = [real, states](const PlantBatch& batch) {
      auto x = MatrixXd::Map(batch.x, states, batch.count);
      x = (real.a * x + real.b * MatrixXd::Map(batch.u, 2, batch.count)).eval();
      MatrixXd::Map(batch.y, 2, batch.count) = real.c * x;
    };
    VectorXd u = 0.2 * problem.dice.matrix(2, 1);
    const MatrixXd reference = problem.dice.matrix(1, 2);
    const Trajectory simulated = simulate(plant, controller,
                                          {.steps = kSteps,
                                           .initial_state = MatrixXd::Zero(2, states),
                                           .initial_input = u.transpose(),
                                           .reference = reference})
                                     .back();

    const int t_ini = problem.options.t_ini;
    const Record rest = real.run(u.transpose().replicate(t_ini, 1));
    MatrixXd earlier = rest.y;
    earlier.bottomRows(t_ini - 1) = rest.y.topRows(t_ini - 1);
    controller.reset(rest.u, earlier);
    VectorXd y = rest.y.bottomRows(1).transpose();
    int mismatches = 0;
    for (int k = 0; k < kSteps; ++k) {
      const Step step = controller.step(u, y, reference);
      y = real.step(u = step.u);
      mismatches += step.mismatch ? 1 : 0;
      // A GPU's rounding depends on the batch, and a fast loop magnifies it.
      if (on_gpu() && problem.options.solver.accuracy == Accuracy::fast) continue;
      ASSERT_LT(distance(simulated.u.row(k), u.transpose()), 1e-4) << seed << " at " << k;
    }
    EXPECT_EQ(simulated.mismatch_steps, mismatches) << seed;
    flagged += mismatches > 0 ? 1 : 0;
  }
  EXPECT_GE(2 * flagged, cases(28));
}

TEST_F(Stages, AStudyCountsTheStepsWithAMismatch) {
  const Scratch scratch;
  const StudyResult result =
      run_study(scratch.write("study.toml", kSmallStudy),
                {.out = scratch / "out",
                 .overrides = {"sweep.controller.method=['deepc-gs', 'arx']", "controller.norm=l2",
                               "sweep.scenario.disturbance.u1=[0, '4 * sin(2 * t)']"},
                 .backend = tested_settings().backend});
  const VectorXd counts = column(result.summary, "mismatch_steps");
  for (const int run : {0, 2}) {
    EXPECT_EQ(counts[run], 0);
    EXPECT_GT(counts[run + 1], 0);
  }
}

TEST_F(Stages, TheMethodArxIsTheCausalRegulariser) {
  SmallProblem problem(3);
  problem.options.solver = tested_settings();
  ControllerOptions causal = problem.options;
  causal.regulariser = Regulariser::causal;
  problem.options.method = Method::arx;
  const Schedule schedule{.signals = {{0}}, .regions = {{-9.0, 0.0}, {0.0, 9.0}}};
  Controller named(problem.records, problem.options, schedule);
  Controller other(problem.records, causal, schedule);
  EXPECT_EQ(named.regions(), 2);
  EXPECT_EQ(other.method(), Method::arx);
  const Query query = problem.query();
  EXPECT_LT(distance(named.solve(query).u, other.solve(query).u), 1e-12);
  problem.options.regulariser = Regulariser::projection;
  EXPECT_THAT(refusal([&] { Controller(problem.records, problem.options); }),
              HasSubstr("regulariser cannot be projection"));
}

}  // namespace
}  // namespace deepcgs::test
