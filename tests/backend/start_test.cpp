// Solves that start from the splitting. The column form has no such start, and is the reference.

#include "src/base/linear_algebra.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

/// An ℓ1 program with more columns than rows, and a random choice of the other features.
struct WideProblem {
  explicit WideProblem(int seed)
      : dice(seed), plant(dice, 3, dice.integer(1, 2), dice.integer(1, 2)) {
    options = {.t_ini = 3, .horizon = dice.integer(8, 14), .solver = tested_settings()};
    options.solver.kkt_form = KktForm::rows;
    options.solver.single_factors = seed % 2 == 1;
    for (int k = dice.integer(1, 2); k > 0; --k) {
      records.push_back(plant.excite(dice, dice.integer(130, 180)));
      records.back().y += (seed % 3 == 0 ? 0 : 0.02) * dice.matrix(records.back().y.rows(), p());
    }
    options.standardise = dice.chance(0.2);
    options.offset_free = dice.chance(0.2);
    if (dice.chance(0.2)) options.relative_outputs = {0};
    options.tuning = tuning();
  }

  Eigen::Index m() const { return plant.b.cols(); }
  Eigen::Index p() const { return plant.c.rows(); }
  double decades(double low, double high) { return std::pow(10, dice.uniform(low, high)); }

  MatrixXd weight(Eigen::Index size, double scale) {
    const MatrixXd root = (dice.chance(0.3) ? 1 : 0) * dice.matrix(size, size);
    return scale * (detail::product(root, root.transpose()) + MatrixXd::Identity(size, size));
  }

  Tuning tuning() {
    Tuning drawn{.Q = weight(p(), decades(0, 1.5)),
                 .R = weight(m(), decades(-2, 0)),
                 .S = weight(m(), decades(-2, 0)),
                 .lambda_g = decades(-1, 0.5),
                 .lambda_y = decades(1, 3),
                 .lambda_u = dice.chance(0.2) ? kInfinity : decades(1, 3),
                 .u_min = -0.8,
                 .u_max = dice.chance(0.2) ? kInfinity : 0.6};
    if (dice.chance(0.2)) drawn.du_max = 0.3;
    if (dice.chance(0.2)) {
      drawn.y_max = 0.3;
      drawn.y_penalty = 20.0;
    }
    return drawn;
  }

  Query query() {
    const Record past = plant.run(0.5 * dice.matrix(options.t_ini, m()));
    return {past.u, past.y, dice.matrix(1, p())};
  }

  Plan solve(const Query& query) const { return Controller(records, options).solve(query); }

  Plan solve_by_columns(const Query& query) const {
    ControllerOptions other = options;
    other.solver = {.kkt_form = KktForm::columns};
    return Controller(records, other).solve(query);
  }

  Dice dice;
  LinearPlant plant;
  std::vector<Record> records;
  ControllerOptions options;
};

void expect_same_optimum(const Plan& plan, const Plan& expected) {
  ASSERT_EQ(plan.status, expected.status);
  if (expected.status != Status::solved) return;
  EXPECT_NEAR(plan.objective, expected.objective, 1e-6 * expected.objective + 1e-7);
  EXPECT_LT(distance(plan.u, expected.u), 1e-3);
}

using SplittingStart = OnBackend;

TEST_F(SplittingStart, GivesTheOptimumInFewerIterations) {
  double iterations = 0;
  double usual_iterations = 0;
  for (int seed = 0; seed < cases(80); ++seed) {
    SCOPED_TRACE(seed);
    WideProblem problem(seed);
    const Query query = problem.query();
    const Plan plan = problem.solve(query);
    const Plan expected = problem.solve_by_columns(query);
    EXPECT_EQ(expected.status, Status::solved);
    expect_same_optimum(plan, expected);
    iterations += plan.iterations;
    usual_iterations += expected.iterations;
  }
  EXPECT_LT(iterations, 0.8 * usual_iterations);
  expect_launches({"run_jobs<WriteStart>", "assemble_working_set<double>",
                   "assemble_working_set<float>", "finish_single_factor"});
}

TEST_F(SplittingStart, LeavesHardAndInfeasibleProgramsToTheUsualStart) {
  int infeasible = 0;
  for (int seed = 0; seed < cases(60); ++seed) {
    SCOPED_TRACE(seed);
    WideProblem problem(seed);
    Tuning& tuning = problem.options.tuning;
    tuning.lambda_g = problem.decades(-3, 2);
    tuning.lambda_y = problem.decades(0, 7);
    Query query = problem.query();
    query.reference *= problem.decades(0, 3);
    if (seed % 3 == 0) {
      tuning.lambda_y = tuning.lambda_u = kInfinity;
      tuning.y_penalty = kInfinity;
      tuning.y_min = 50.0;
      tuning.y_max = tuning.u_max = 51.0;
      tuning.du_max = 0.01;
    }
    const Plan expected = problem.solve_by_columns(query);
    infeasible += expected.status == Status::primal_infeasible ? 1 : 0;
    const Plan plan = problem.solve(query);
    ASSERT_EQ(plan.status, expected.status);
    if (plan.status != Status::solved) continue;
    EXPECT_NEAR(plan.objective, expected.objective, 1e-6 * expected.objective + 1e-7);
  }
  EXPECT_GT(infeasible, 0);
}

TEST_F(SplittingStart, IsNotTriedWhereALimitLeavesNoRoomForItToFail) {
  WideProblem problem(1);
  const Query query = problem.query();
  const int started = problem.solve(query).iterations;
  problem.options.solver.max_iterations = 30;
  const int capped = problem.solve(query).iterations;
  EXPECT_GT(capped, started);
  problem.options.solver.max_iterations = 200;
  problem.options.solver.time_limit = 1e6;
  EXPECT_EQ(problem.solve(query).iterations, capped);
}

TEST_F(SplittingStart, DependsNeitherOnTheBatchNorOnEarlierCalls) {
  for (int seed = 0; seed < cases(20); ++seed) {
    SCOPED_TRACE(seed);
    WideProblem problem(seed);
    std::vector<Query> batch;
    for (int k = 0; k < 5; ++k) {
      batch.push_back(problem.query());
      if (k % 2 == 1) batch.back().tuning = problem.tuning();
    }
    batch[2].y_ini(0, 0) = NAN;
    Controller controller(problem.records, problem.options);
    controller.solve({batch[3], batch[0]});
    const std::vector<Plan> plans = controller.solve(batch);
    EXPECT_EQ(plans[2].status, Status::invalid_data);
    for (const int k : {0, 1, 3, 4}) {
      const Plan alone = problem.solve(batch[k]);
      expect_same_optimum(plans[k], alone);
      EXPECT_TRUE(on_gpu() || distance(plans[k].g, alone.g) == 0) << k;
    }
  }
}

TEST_F(SplittingStart, ServesEveryStepOfALoop) {
  for (int seed = 0; seed < cases(20); ++seed) {
    SCOPED_TRACE(seed);
    WideProblem problem(seed);
    problem.options.offset_free = false;
    problem.options.solver.active_set = false;
    Controller controller(problem.records, problem.options);
    problem.options.solver = {.kkt_form = KktForm::columns, .warm_start = false};
    Controller reference(problem.records, problem.options);
    VectorXd u = VectorXd::Zero(problem.m());
    for (int k = 0; k < 8; ++k) {
      const VectorXd y = problem.plant.step(u) + 0.02 * problem.dice.matrix(problem.p(), 1);
      const MatrixXd target = MatrixXd::Constant(1, problem.p(), k < 5 ? 0.3 : -1);
      const Step step = controller.step(u, y, target);
      EXPECT_EQ(step.status, Status::solved) << k;
      EXPECT_LT(distance(step.u, reference.step(u, y, target).u), 1e-3) << k;
      u = step.u;
    }
  }
}

}  // namespace
}  // namespace deepcgs::test
