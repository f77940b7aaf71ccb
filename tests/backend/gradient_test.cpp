// Checks gradients against central differences of the solutions.

#include "src/options/table.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

constexpr double kStep = 1e-5;

class Gradient : public OnBackend {
 protected:
  Gradient() { settings.eps_abs = settings.eps_rel = 1e-11; }

  /// Checks a claimed slope against differences of `sum_at`, whose argument is the multiple of the
  /// change to apply. Returns false at a kink, where the slopes on the two sides differ.
  static bool expect_slope(double claimed, const std::function<double(double)>& sum_at) {
    const double middle = sum_at(0);
    const double above = (sum_at(kStep) - middle) / kStep;
    const double below = (middle - sum_at(-kStep)) / kStep;
    if (std::abs(above - below) > 1e-2 * (1e-2 + std::abs(above))) return false;
    EXPECT_NEAR(claimed, (above + below) / 2, 1e-4 * (0.1 + std::abs(above)));
    return true;
  }

  /// Returns a QP with two equalities, and with one-sided and two-sided rows of which some are
  /// active.
  QpBatch random_qp(int n, int m) {
    const MatrixXd root = dice.matrix(n, n);
    QpBatch qp{{root * root.transpose() + 0.1 * MatrixXd::Identity(n, n)},
               {3 * dice.matrix(n, 1)},
               {dice.matrix(m, n)},
               {VectorXd::Constant(m, -0.5)},
               {VectorXd::Constant(m, 0.5)}};
    qp.l[0].head(2) = qp.u[0].head(2) = 0.1 * dice.matrix(2, 1);
    qp.l[0][2] = -kInfinity;
    return qp;
  }

  QpGradient gradient_of(const QpBatch& qp, const VectorXd& dx) const {
    return gradient(qp, solve_qp(qp, settings), {dx}, settings).front();
  }

  int check_plan(SmallProblem& problem, Query query);

  Dice dice{7};
  SolverSettings settings = tested_settings();
};

/// Moves each part of the tuning and of the query in a random direction. Returns how many of them
/// had an effect that was compared.
int Gradient::check_plan(SmallProblem& problem, Query query) {
  problem.options.solver.eps_abs = problem.options.solver.eps_rel = 1e-11;
  Controller controller(problem.records, problem.options);
  const MatrixXd du = dice.matrix(problem.options.horizon, 2);
  const MatrixXd dy = dice.matrix(problem.options.horizon, 2);
  query.tuning = problem.options.tuning;
  PlanGradient found = controller.gradient(controller.solve(query), du, dy);
  EXPECT_EQ(found.status, Status::solved);
  int compared = 0;
  const auto check = [&](const char* name, const MatrixXd& claimed, const auto& move) {
    SCOPED_TRACE(name);
    MatrixXd change = dice.matrix(claimed.rows(), claimed.cols());
    if (std::strlen(name) == 1) change = (change + change.transpose()).eval();
    const double slope = claimed.cwiseProduct(change).sum();
    const bool smooth = expect_slope(slope, [&](double step) {
      Query moved = query;
      move(moved, step * change);
      const Plan plan = controller.solve(moved);
      return plan.u.cwiseProduct(du).sum() + plan.y.cwiseProduct(dy).sum();
    });
    compared += smooth && std::abs(slope) > 1e-4 ? 1 : 0;
  };
  check("u_ini", found.u_ini, [](Query& q, const MatrixXd& by) { q.u_ini += by; });
  check("y_ini", found.y_ini, [](Query& q, const MatrixXd& by) { q.y_ini += by; });
  check("reference", found.reference, [](Query& q, const MatrixXd& by) { q.reference += by; });
  if (query.forecast.size() > 0)
    check("forecast", found.forecast, [](Query& q, const MatrixXd& by) { q.forecast += by; });
  const detail::Options options = detail::tuning_options(found.tuning);
  for (std::size_t k = 0; k < options.size(); ++k) {
    // These options have no slope to check. A price acts only in a closed loop, and a delay is a
    // whole number of samples.
    if (const std::string name = options[k].name;
        name == "u_cost" || name == "limit_delay" || name == "constraints")
      continue;
    const auto* const* values = std::get_if<Values*>(&options[k].place);
    const MatrixXd claimed =
        values != nullptr ? (*values)->matrix() : MatrixXd{{*std::get<double*>(options[k].place)}};
    check(options[k].name, claimed, [&](Query& q, const MatrixXd& by) {
      const auto place = detail::tuning_options(q.tuning.value())[k].place;
      if (values != nullptr)
        *std::get<Values*>(place) = std::get<Values*>(place)->matrix() + by;
      else
        *std::get<double*>(place) += by(0);
    });
  }
  return compared;
}

/// Returns a problem in which every weight and bound is given in full. The bounds are tight enough
/// for some of them to be active.
SmallProblem bounded_problem(unsigned seed) {
  SmallProblem problem(seed, 0.05);
  problem.options.tuning = {.Q = MatrixXd{{5, 1}, {1, 3}},
                            .R = MatrixXd{{0.1, 0.02}, {0.02, 0.2}},
                            .S = MatrixXd{{0.2, -0.05}, {-0.05, 0.3}},
                            .lambda_g = 0.3,
                            .lambda_y = 2,
                            .lambda_u = 1.5,
                            .u_setpoint = {0.1, -0.2},
                            .u_min = {-0.5, -0.6},
                            .u_max = {0.55, 0.45},
                            .du_min = {-0.41, -0.43},
                            .du_max = {0.37, 0.33},
                            .y_min = {-0.3, -0.25},
                            .y_max = {0.2, 0.35},
                            .y_penalty = {1.0, 4.0},
                            .terminal_weight = 2,
                            .stage_weights = VectorXd::Ones(problem.options.horizon),
                            .u_past_weights = {1, 1},
                            .y_past_weights = {1, 1}};
  return problem;
}

TEST_F(Gradient, OfAQpMatchesDifferencesInEveryField) {
  for (int trial = 0; trial < cases(10); ++trial) {
    const QpBatch qp = random_qp(6, 9);
    const VectorXd dx = dice.matrix(6, 1);
    const QpGradient found = gradient_of(qp, dx);
    ASSERT_EQ(found.status, Status::solved);
    const auto check = [&](double claimed, const auto& move) {
      EXPECT_TRUE(expect_slope(claimed, [&](double step) {
        QpBatch moved = qp;
        move(moved, step);
        return dx.dot(solve_qp(moved, settings).front().x);
      }));
    };
    const MatrixXd half = dice.matrix(6, 6);
    const MatrixXd p = half + half.transpose();
    const MatrixXd a = dice.matrix(9, 6);
    const VectorXd q = dice.matrix(6, 1);
    const VectorXd l = dice.matrix(9, 1);
    VectorXd u = dice.matrix(9, 1);
    u.head(2) = l.head(2);
    check(found.P.cwiseProduct(p).sum(), [&](QpBatch& at, double by) { at.P[0] += by * p; });
    check(found.A.cwiseProduct(a).sum(), [&](QpBatch& at, double by) { at.A[0] += by * a; });
    check(found.q.dot(q), [&](QpBatch& at, double by) { at.q[0] += by * q; });
    check(found.l.dot(l) + found.u.dot(u), [&](QpBatch& at, double by) {
      at.l[0] += by * l;
      at.u[0] += by * u;
    });
  }
}

TEST_F(Gradient, DoesNotDependOnUnits) {
  const QpBatch qp = random_qp(6, 9);
  const VectorXd dx = dice.matrix(6, 1);
  const VectorXd units = (8 * dice.matrix(6, 1)).array().exp();
  const VectorXd rows = (8 * dice.matrix(9, 1)).array().exp();
  const QpBatch scaled{{1e4 * units.asDiagonal() * qp.P[0] * units.asDiagonal()},
                       {1e4 * units.cwiseProduct(qp.q[0])},
                       {rows.asDiagonal() * qp.A[0] * units.asDiagonal()},
                       {rows.cwiseProduct(qp.l[0])},
                       {rows.cwiseProduct(qp.u[0])}};
  const QpGradient usual = gradient_of(qp, dx);
  const QpGradient other = gradient_of(scaled, units.cwiseProduct(dx));
  EXPECT_LT(distance(1e4 * units.cwiseProduct(other.q), usual.q), 1e-7);
  EXPECT_LT(distance(rows.cwiseProduct(other.u), usual.u), 1e-7);
}

TEST_F(Gradient, AFailedInstanceGivesZerosAndLeavesItsNeighboursAlone) {
  const QpBatch qp = random_qp(5, 7);
  QpBatch batch = qp;
  batch.q.assign(4, qp.q[0]);
  batch.u.assign(4, qp.u[0]);
  batch.q[0][0] = std::nan("");
  batch.u[2][4] = -1;
  std::vector<VectorXd> dx(4, dice.matrix(5, 1));
  dx[3][0] = std::nan("");
  const std::vector<QpGradient> found = gradient(batch, solve_qp(batch, settings), dx, settings);
  EXPECT_LT(distance(found[1].A, gradient_of(qp, dx[1]).A), 1e-9);
  for (const int failed : {0, 2, 3}) {
    EXPECT_EQ(found[failed].status, failed == 2 ? Status::primal_infeasible : Status::invalid_data);
    EXPECT_TRUE(found[failed].P.isZero(0) && found[failed].q.isZero(0));
  }
  EXPECT_THAT(refusal([&] { gradient(qp, solve_qp(qp), {VectorXd::Zero(4)}); }), HasSubstr("dx"));
}

TEST_F(Gradient, RepeatedRowsShareTheirsAndFlatDirectionsAreLeftOut) {
  const VectorXd ones = VectorXd::Ones(2);
  const QpGradient repeated = gradient_of(
      {{MatrixXd::Identity(2, 2)}, {-3 * ones}, {MatrixXd{{1, 0}, {1, 0}}}, {-ones}, {ones}}, ones);
  EXPECT_EQ(repeated.status, Status::solved);
  EXPECT_LT(distance(repeated.u, 0.5 * ones), 1e-6);
  EXPECT_LT(distance(repeated.q, Eigen::Vector2d(0, -1)), 1e-9);

  // Any x₂ within its bounds is optimal.
  const QpBatch flat{{MatrixXd{{2, 0}, {0, 0}}},
                     {Eigen::Vector2d(-1, 0)},
                     {MatrixXd::Identity(2, 2)},
                     {-ones},
                     {ones}};
  EXPECT_EQ(gradient_of(flat, Eigen::Vector2d(1, 0)).status, Status::solved);
  const QpGradient varying = gradient_of(flat, ones);
  EXPECT_EQ(varying.status, Status::inaccurate);
  EXPECT_LT(distance(varying.q, Eigen::Vector2d(-0.5, 0)), 1e-3);
}

TEST_F(Gradient, OfAPlanMatchesDifferencesWithEitherNormAndForm) {
  for (const Norm norm : {Norm::l1, Norm::l2}) {
    for (const KktForm form : {KktForm::rows, KktForm::columns}) {
      for (int seed = 0; seed < cases(3); ++seed) {
        SCOPED_TRACE(seed);
        SmallProblem problem = bounded_problem(seed);
        problem.options.norm = norm;
        problem.options.solver.kkt_form = form;
        problem.options.max_columns = 40;
        if (seed == 1) problem.options.relative_outputs = {1};
        EXPECT_GE(check_plan(problem, problem.query()), 8);
      }
    }
  }
}

TEST_F(Gradient, PassesThroughFramesForecastsAndLiftings) {
  for (int kind = 0; kind < cases(7); ++kind) {
    SCOPED_TRACE(kind);
    SmallProblem problem = bounded_problem(20 + kind);
    ControllerOptions& options = problem.options;
    Query query = problem.query();
    query.reference = dice.matrix(3, 2);
    problem.records[0].y.array() += 0.1;
    options.max_columns = 40;
    if (kind % 4 == 2) options.relative_outputs = {0};
    if (kind == 6) {
      options.method = Method::koopman;
      options.koopman = {.degree = 2, .delays = 1, .ridge = 1e-3};
    } else {
      options.regulariser = static_cast<Regulariser>(2 - kind % 3);
      options.standardise = true;
      options.offset_free = kind < 3;
      options.terminal_window = 2;
      if (kind % 2 == 0) options.measured_inputs = {1};
      if (kind % 4 == 0) query.forecast = 0.3 * dice.matrix(2, 1);
    }
    EXPECT_GE(check_plan(problem, query), 6);
  }
}

TEST_F(Gradient, ABatchOfPlansOutlivesAChangeOfTuningAndAFailedNeighbour) {
  SmallProblem problem(4);
  Controller controller(problem.records, problem.options);
  std::vector<Query> queries = {problem.query(), problem.query(), problem.query()};
  queries[1].y_ini(0) = std::nan("");
  const std::vector<Plan> plans = controller.solve(queries);
  const MatrixXd du = dice.matrix(6, 2);
  const PlanGradient alone = controller.gradient(plans[2], du);
  Tuning other = controller.tuning();
  other.du_max = 0.1;
  controller.set_tuning(other);
  const std::vector<PlanGradient> found = controller.gradient(plans, {du});
  // On a GPU, the order of the sums in a product depends on the batch, so the two gradients agree
  // only to the accuracy with which they are solved.
  EXPECT_LE(distance(found[2].y_ini, alone.y_ini), on_gpu() ? 1e-6 * alone.y_ini.norm() : 0);
  EXPECT_EQ(found[1].status, Status::invalid_data);
  EXPECT_TRUE(found[1].y_ini.isZero(0));
  EXPECT_THAT(refusal([&] { controller.gradient(plans[0], du.transpose()); }), HasSubstr("du"));
  EXPECT_THAT(refusal([&] { Controller(problem.records, problem.options).gradient(plans[0], du); }),
              HasSubstr("not from this controller"));
}

}  // namespace
}  // namespace deepcgs::test
