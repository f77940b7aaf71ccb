// Linear constraints, weights by column and the selection of columns, on every back end. The Python
// tests compare these programs with an independent formulation.

#include "src/base/linear_algebra.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

using Constraints = OnBackend;

SmallProblem constrained_problem(unsigned seed) {
  SmallProblem problem(seed);
  Tuning& tuning = problem.options.tuning;
  problem.options.norm = seed % 2 == 0 ? Norm::l1 : Norm::l2;
  tuning.constraints = {{.u = {1, 1}, .low = -0.2, .high = 0.2},
                        {.du = {1, -1}, .high = {0.1, 0.2}, .stages = {0, 2}},
                        {.error = {1, 0}, .low = 0, .high = 0, .stages = {-1}, .penalty = 2}};
  tuning.stage_weights = {1, 0, 1, 2, 3, 4};
  tuning.y_past_weights = {2, 0.5};
  return problem;
}

TEST_F(Constraints, PlansSolveTheQpThatTheControllerShows) {
  for (int seed = 0; seed < 2 + cases(10); ++seed) {
    SmallProblem problem = constrained_problem(seed);
    Controller controller(problem.records, problem.options);
    Query query = problem.query();
    const HankelBlocks blocks = controller.hankel();
    const Eigen::Index columns = blocks.U_F.cols();
    query.column_weights = 2 + problem.dice.matrix(columns, 1).array();
    query.column_weights(Eigen::seq(0, columns - 1, 4)).setConstant(kInfinity);
    const Plan plan = controller.solve(query);
    const StandardQp qp = controller.program(query);
    const QpResult result = solve_qp(qp.P, qp.q, qp.A, qp.l, qp.u);
    ASSERT_EQ(plan.status, Status::solved) << seed;
    EXPECT_NEAR(plan.objective, result.objective + qp.constant, 1e-6 * plan.objective);
    EXPECT_LT(distance(by_time(plan.u), detail::product(blocks.U_F, result.x.head(columns))), 1e-3);
    EXPECT_GT(controller.multipliers(plan).constraints.norm(), 0.1);
  }
}

TEST_F(Constraints, StepsEqualColdSolvesOnTheCpu) {
  for (const unsigned seed : {0, 1, 2, 3}) {
    SmallProblem problem = constrained_problem(seed);
    const Eigen::Index columns = problem.records[0].u.rows() - 8;
    const VectorXd weights = 2 + problem.dice.matrix(columns, 1).array();
    if (seed == 2) problem.options.column_weights = weights;
    Controller controller(problem.records, problem.options);
    problem.options.solver.backend = BackendKind::cpu;
    Controller cold(problem.records, problem.options);
    Query query = problem.query();
    if (seed == 3) query.column_weights = weights;
    controller.reset(query.u_ini, query.y_ini);
    VectorXd u = VectorXd::Zero(2);
    for (int sample = 0; sample < 4; ++sample) {
      const VectorXd y = problem.plant.step(u);
      query.u_ini << query.u_ini.bottomRows(2).eval(), u.transpose();
      query.y_ini << query.y_ini.bottomRows(2).eval(), y.transpose();
      const Step step = controller.step(u, y, query.reference, {}, {}, query.column_weights);
      EXPECT_LT(distance(step.plan, cold.solve(query).u), 1e-3) << seed;
      EXPECT_EQ(step.path == Path::condensed, seed == 1);
      u = step.u;
    }
  }
}

TEST_F(Constraints, AFailedStepStillKeepsThoseOnInputs) {
  SmallProblem problem = constrained_problem(1);
  const Step step = Controller(problem.records, problem.options)
                        .step(Eigen::Vector2d(0.6, 0.5), VectorXd::Constant(2, std::nan("")),
                              MatrixXd::Zero(1, 2));
  EXPECT_TRUE(step.fallback);
  EXPECT_NEAR(step.u.sum(), 0.2, 1e-12);
}

TEST_F(Constraints, LoopsSelectTheColumnsThatTheCpuDoes) {
  for (const unsigned seed : {4, 5}) {
    SmallProblem problem = constrained_problem(seed);
    problem.options.select_columns = 30;
    Controller controller(problem.records, problem.options);
    problem.options.solver.backend = BackendKind::cpu;
    problem.options.solver.kkt_form = KktForm::columns;
    Controller other(problem.records, problem.options);
    const Query query = problem.query();
    const Plan plan = controller.solve(query);
    EXPECT_LE((plan.g.array().abs() > 1e-9).count(), 30);
    VectorXd u = VectorXd::Zero(2);
    for (int sample = 0; sample < 5; ++sample) {
      const VectorXd y = problem.plant.step(u);
      const Step step = controller.step(u, y, query.reference);
      ASSERT_EQ(step.status, Status::solved);
      EXPECT_LT(distance(step.plan, other.step(u, y, query.reference).plan), 1e-3) << seed;
      u = step.u;
    }
  }
}

}  // namespace
}  // namespace deepcgs::test
