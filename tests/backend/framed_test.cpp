// Checks each option for real plants against the same program written out by hand.

#include "src/base/linear_algebra.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

using detail::product;

class Framed : public OnBackend {};

struct Scaling {
  Eigen::RowVectorXd mean;
  Eigen::RowVectorXd deviation;

  explicit Scaling(const MatrixXd& samples)
      : mean(samples.colwise().mean()),
        deviation((samples.rowwise() - mean).cwiseAbs2().colwise().mean().cwiseSqrt()) {}
  MatrixXd operator()(const MatrixXd& samples) const {
    return (samples.rowwise() - mean).array().rowwise() / deviation.array();
  }
};

/// Returns the standardised planned inputs of a SmallProblem with squared penalties, by solving it
/// as a QP in g.
VectorXd planned_by_hand(const SmallProblem& problem, const Query& query) {
  const ControllerOptions& options = problem.options;
  const Tuning& tuning = options.tuning;
  const Scaling of_u(problem.records[0].u);
  const Scaling of_y(problem.records[0].y);
  const MatrixXd u = hankel(of_u(problem.records[0].u), 9);
  const MatrixXd y = hankel(of_y(problem.records[0].y), 9);
  const Eigen::Index n = u.cols();
  MatrixXd hessian = MatrixXd::Zero(n, n);
  VectorXd linear = VectorXd::Zero(n);
  const auto weigh = [&](double weight, const MatrixXd& rows, const VectorXd& target) {
    hessian += weight * product(rows.transpose(), rows);
    linear -= weight * product(rows.transpose(), target);
  };
  const VectorXd u_ini = by_time(of_u(query.u_ini));
  const double moves = tuning.S.matrix()(0);
  weigh(tuning.Q.matrix()(0), y.bottomRows(12), by_time(of_y(query.reference.replicate(6, 1))));
  weigh(tuning.R.matrix()(0), u.bottomRows(12), by_time(of_u(MatrixXd::Zero(6, 2))));
  weigh(moves, u.middleRows(6, 2), u_ini.tail(2));
  weigh(moves, u.bottomRows(10) - u.middleRows(6, 10), VectorXd::Zero(10));
  weigh(tuning.lambda_u, u.topRows(6), u_ini);
  weigh(tuning.lambda_y, y.topRows(6), by_time(of_y(query.y_ini)));
  MatrixXd penalised = MatrixXd::Identity(n, n);
  if (options.regulariser == Regulariser::projection) {
    MatrixXd given(25, n);
    given << u, y.topRows(6), MatrixXd::Ones(1, n);
    penalised -= product(given.transpose(),
                         detail::solve_definite(product(given, given.transpose()), given));
  }
  weigh(tuning.lambda_g, penalised, VectorXd::Zero(n));
  for (int back = 1; back <= options.terminal_window; ++back) {
    for (const MatrixXd* rows : {&u, &y})
      weigh(tuning.terminal_weight, rows->middleRows(16 - 2 * back, 2) - rows->bottomRows(2),
            VectorXd::Zero(2));
  }
  MatrixXd bounded(13, n);
  bounded << u.bottomRows(12), MatrixXd::Ones(1, n);
  const auto bounds = [&](const Values& limit) {
    VectorXd all(13);
    all << by_time(of_u(MatrixXd::Constant(6, 2, limit.matrix()(0)))), 1;
    return all;
  };
  const QpResult result = solve_qp(hessian, linear, bounded, bounds(tuning.u_min),
                                   bounds(tuning.u_max), {.eps_abs = 1e-10, .eps_rel = 0});
  return product(u.bottomRows(12), result.x);
}

/// Steps the controller in such a way that its past windows are those of the query.
Step step_at(Controller& controller, const Query& query) {
  const Eigen::Index last = query.u_ini.rows() - 1;
  const auto earlier = [&](const MatrixXd& window) {
    MatrixXd rows = window;
    rows.bottomRows(last) = window.topRows(last);
    return rows;
  };
  controller.reset(earlier(query.u_ini), earlier(query.y_ini));
  return controller.step(query.u_ini.row(last), query.y_ini.row(last), query.reference, {},
                         query.forecast);
}

TEST_F(Framed, StandardisingProjectingAndATerminalCostMatchTheProgramInG) {
  for (int variant = 0; variant < 4; ++variant) {
    SmallProblem problem(variant, 0.05);
    problem.records[0].y.array() += 3;
    ControllerOptions& options = problem.options;
    options.norm = Norm::l2;
    options.standardise = true;
    options.tuning.lambda_g = 5;
    options.regulariser = variant % 2 == 0 ? Regulariser::plain : Regulariser::projection;
    options.terminal_window = variant < 2 ? 0 : 2;
    options.tuning.terminal_weight = 4;
    Query query = problem.query();
    query.y_ini.array() += 3;
    query.reference.array() += 3;
    Controller controller(problem.records, options);
    const Plan plan = controller.solve(query);
    EXPECT_LT(
        distance(by_time(Scaling(problem.records[0].u)(plan.u)), planned_by_hand(problem, query)),
        1e-5)
        << variant;
    EXPECT_NEAR(plan.g.sum(), 1, 1e-7);
    const Step step = step_at(controller, query);
    EXPECT_EQ(step.path, Path::condensed);
    EXPECT_LT(distance(step.plan, plan.u) + distance(step.prediction, plan.y), 1e-5) << variant;
  }
}

TEST_F(Framed, AStandardisedPlanDoesNotDependOnUnits) {
  for (const Norm norm : {Norm::l1, Norm::l2}) {
    SmallProblem problem(4);
    problem.options.norm = norm;
    problem.options.standardise = true;
    problem.options.tuning.du_max = 0.5;
    problem.options.tuning.y_max = 0.2;
    problem.options.tuning.y_penalty = 3;
    Query query = problem.query();
    const Plan usual = Controller(problem.records, problem.options).solve(query);
    const auto of_u = [](const MatrixXd& u) -> MatrixXd { return 1e-5 * u.array() + 2e-5; };
    const auto of_y = [](const MatrixXd& y) -> MatrixXd { return 300 * y.array() + 1e5; };
    Tuning& tuning = problem.options.tuning;
    for (Values* values : {&tuning.u_min, &tuning.u_max, &tuning.u_setpoint})
      *values = of_u(values->matrix());
    tuning.du_max = 0.5e-5;
    tuning.y_max = of_y(tuning.y_max.matrix());
    const Plan other =
        Controller({{of_u(problem.records[0].u), of_y(problem.records[0].y)}}, problem.options)
            .solve({of_u(query.u_ini), of_y(query.y_ini), of_y(query.reference)});
    EXPECT_LT(distance(other.u, of_u(usual.u)), 1e-5 * 1e-5);
    EXPECT_LT(distance(other.y, of_y(usual.y)), 1e-5 * 300);
  }
}

TEST_F(Framed, TheCausalLimitRunsALeastSquaresPredictorForward) {
  SmallProblem problem(6, 0.1);
  problem.options.regulariser = Regulariser::causal;
  const Record& log = problem.records[0];
  const auto regressors = [](const MatrixXd& u, const MatrixXd& y, int row) {
    VectorXd all(15);
    all << 1, by_time(u.middleRows(row - 3, 4)), by_time(y.middleRows(row - 3, 3));
    return all;
  };
  MatrixXd known(87, 15);
  for (int row = 3; row < 90; ++row) known.row(row - 3) = regressors(log.u, log.y, row);
  const MatrixXd weights = detail::solve_least_squares(known, log.y.bottomRows(87));
  const Query query = problem.query();
  Controller controller(problem.records, problem.options);
  const Plan plan = controller.solve(query);
  MatrixXd u(9, 2);
  MatrixXd y(9, 2);
  u << query.u_ini, plan.u;
  y.topRows(3) = query.y_ini;
  for (int row = 3; row < 9; ++row)
    y.row(row) = product(weights.transpose(), regressors(u, y, row)).transpose();
  EXPECT_LT(distance(plan.y, y.bottomRows(6)), 1e-6);
  const Step step = step_at(controller, query);
  EXPECT_EQ(step.path, Path::condensed);
  EXPECT_LT(distance(step.plan, plan.u) + distance(step.prediction, plan.y), 1e-5);
}

TEST_F(Framed, ATerminalConstraintEndsThePlanInASteadyStateOfThePlant) {
  for (const Regulariser regulariser : {Regulariser::plain, Regulariser::causal}) {
    SmallProblem problem(7, 0);
    problem.options.horizon = 10;
    problem.options.regulariser = regulariser;
    problem.options.terminal_window = 3;
    const Query query = problem.query();
    const Plan plan = Controller(problem.records, problem.options).solve(query);
    ASSERT_EQ(plan.status, Status::solved);
    problem.plant.run(plan.u);
    EXPECT_LT(distance(problem.plant.run(plan.u.bottomRows(1).replicate(30, 1)).y,
                       plan.y.bottomRows(1).replicate(30, 1)),
              1e-4);
  }
}

// y ← 0.8 y + 0.5 u + d, so with no weight on the input the plan is u = −2 d.
TEST_F(Framed, AForecastOfAMeasuredInputIsCancelledAhead) {
  for (const Regulariser regulariser : {Regulariser::plain, Regulariser::causal}) {
    Dice dice(1);
    LinearPlant plant(MatrixXd{{0.8}}, MatrixXd{{0.5, 1}}, MatrixXd{{1}});
    ControllerOptions options{
        .t_ini = 1, .horizon = 5, .norm = Norm::l2, .solver = tested_settings()};
    options.tuning = {
        .lambda_g = 1e-6, .lambda_y = 1e4, .lambda_u = 1e4, .u_min = {-3, 0}, .u_max = {3, 0}};
    options.regulariser = regulariser;
    options.measured_inputs = {1};
    Controller controller({plant.excite(dice, 60)}, options);
    Query query{MatrixXd{{0, 0.25}}, MatrixXd{{0}}, MatrixXd{{0}}};
    EXPECT_LT(distance(controller.solve(query).u, MatrixXd{{-0.5, 0.25}}.replicate(5, 1)), 1e-4);
    query.forecast = MatrixXd{{0}, {1}, {-0.5}};
    const MatrixXd expected{{0, 0}, {-2, 1}, {1, -0.5}, {1, -0.5}, {1, -0.5}};
    EXPECT_LT(distance(controller.solve(query).u, expected), 1e-4);
    EXPECT_LT(distance(step_at(controller, query).plan, expected), 1e-4);
  }
}

TEST_F(Framed, APreviewOfAnyLengthHoldsItsLastRow) {
  SmallProblem problem(8);
  Controller controller(problem.records, problem.options);
  Query query = problem.query();
  const MatrixXd rows = problem.dice.matrix(9, 2);
  for (const int length : {3, 9}) {
    query.reference = rows.topRows(6);
    for (int row = length; row < 6; ++row) query.reference.row(row) = rows.row(length - 1);
    const Plan whole = controller.solve(query);
    query.reference = rows.topRows(length);
    EXPECT_EQ(controller.solve(query).u, whole.u);
    EXPECT_LT(distance(step_at(controller, query).plan, whole.u), 1e-5);
  }
}

}  // namespace
}  // namespace deepcgs::test
