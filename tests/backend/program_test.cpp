// Checks that a single step solves the program that the manual states.

#include <fstream>
#include <nlohmann/json.hpp>

#include "src/base/linear_algebra.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

using detail::product;

MatrixXd along_horizon(const MatrixXd& block, int horizon) {
  MatrixXd all = MatrixXd::Zero(block.rows() * horizon, block.cols() * horizon);
  for (int k = 0; k < horizon; ++k)
    all.block(k * block.rows(), k * block.cols(), block.rows(), block.cols()) = block;
  return all;
}

/// Model-based MPC on the true plant, condensed by hand. The weights must be full matrices.
MatrixXd mpc_inputs(const LinearPlant& plant, const Query& query, const Tuning& tuning,
                    int horizon) {
  const Eigen::Index m = plant.b.cols();
  const Eigen::Index n = m * horizon;
  const auto response = [&](const VectorXd& state, const VectorXd& inputs) {
    LinearPlant copy = plant;
    copy.x = state;
    return by_time(copy.run(inputs.reshaped(m, horizon).transpose()).y);
  };
  const VectorXd free = response(plant.x, VectorXd::Zero(n));
  MatrixXd forced(free.size(), n);
  for (Eigen::Index k = 0; k < n; ++k) forced.col(k) = response(0 * plant.x, VectorXd::Unit(n, k));
  MatrixXd change = MatrixXd::Identity(n, n);
  change.diagonal(-m).setConstant(-1);
  VectorXd last = VectorXd::Zero(n);
  last.head(m) = query.u_ini.bottomRows(1).transpose();

  const MatrixXd q = product(forced.transpose(), along_horizon(tuning.Q.matrix(), horizon));
  const MatrixXd r = along_horizon(tuning.R.matrix(), horizon);
  const MatrixXd s = product(change.transpose(), along_horizon(tuning.S.matrix(), horizon));
  const VectorXd linear = product(q, free - by_time(query.reference.replicate(horizon, 1))) -
                          product(r, VectorXd::Constant(n, tuning.u_setpoint.matrix()(0))) -
                          product(s, last);
  MatrixXd rows(2 * n + free.size(), n);
  rows << MatrixXd::Identity(n, n), change, forced;
  const auto bounds = [&](const Values& u, const Values& du, const Values& y) {
    VectorXd all(rows.rows());
    all << VectorXd::Constant(n, u.matrix()(0)), last.array() + du.matrix()(0),
        y.matrix()(0) - free.array();
    return all;
  };
  const QpResult result =
      solve_qp(product(q, forced) + r + product(s, change), linear, rows,
               bounds(tuning.u_min, tuning.du_min, tuning.y_min),
               bounds(tuning.u_max, tuning.du_max, tuning.y_max), {.eps_abs = 1e-12, .eps_rel = 0});
  return result.status == Status::solved ? MatrixXd(result.x.reshaped(m, horizon).transpose())
                                         : MatrixXd();
}

using Program = OnBackend;

TEST_F(Program, EqualsModelBasedMpcOnNoiseFreeLinearPlants) {
  int compared = 0;
  for (int seed = 0; seed < cases(60); ++seed) {
    Dice dice(seed);
    const int m = 1 + seed % 3;
    const int p = 1 + seed % 2;
    LinearPlant plant(dice, 3, m, p);
    const auto weight = [&](int size) {
      const MatrixXd root = dice.matrix(size, size);
      return MatrixXd(product(root, root.transpose()) + 0.1 * MatrixXd::Identity(size, size));
    };
    ControllerOptions options{.t_ini = 3,
                              .horizon = 5,
                              .norm = seed % 4 < 2 ? Norm::l1 : Norm::l2,
                              .solver = tested_settings()};
    options.solver.kkt_form = seed % 5 < 2 ? KktForm::columns : KktForm::rows;
    if (seed % 3 == 1) options.regulariser = Regulariser::causal;
    options.predictor_ridge = 1e-13;
    options.tuning = {10 * weight(p), weight(m), weight(m), 0,   kInfinity, kInfinity, 0.1,
                      -0.7,           0.9,       -0.6,      0.5, -1.0,      0.8};
    Controller controller({plant.excite(dice, 30), plant.excite(dice, 40)}, options);
    const Record past = plant.run(0.5 * dice.matrix(3, m));
    const Query query{past.u, past.y, 2 * dice.matrix(1, p)};
    const MatrixXd expected = mpc_inputs(plant, query, options.tuning, 5);
    const Plan plan = controller.solve(query);
    ASSERT_EQ(plan.status, expected.size() > 0 ? Status::solved : Status::primal_infeasible)
        << seed;
    if (expected.size() == 0) continue;
    EXPECT_LT(distance(plan.u, expected), 1e-4) << seed;
    EXPECT_LT(distance(plan.y, plant.run(plan.u).y), 1e-6) << seed;
    ++compared;
  }
  EXPECT_GT(compared, cases(60) / 2);
}

TEST_F(Program, ReportsTheStatedObjectiveAtItsG) {
  for (const Norm norm : {Norm::l1, Norm::l2}) {
    SmallProblem problem(3);
    problem.options.norm = norm;
    const Query query = problem.query();
    const Plan plan = Controller(problem.records, problem.options).solve(query);
    const VectorXd u = product(hankel(problem.records[0].u, 9), plan.g);
    const VectorXd y = product(hankel(problem.records[0].y, 9), plan.g);
    const auto size = [&](const VectorXd& v) {
      return norm == Norm::l1 ? v.lpNorm<1>() : v.squaredNorm();
    };
    VectorXd previous = u.segment(4, 12);
    previous.head(2) = query.u_ini.row(2).transpose();
    const double objective =
        5 * (y.tail(12) - by_time(query.reference.replicate(6, 1))).squaredNorm() +
        0.1 * u.tail(12).squaredNorm() + 0.2 * (u.tail(12) - previous).squaredNorm() +
        0.1 * size(plan.g) + 50 * size(y.head(6) - by_time(query.y_ini)) +
        50 * size(u.head(6) - by_time(query.u_ini));
    EXPECT_NEAR(plan.objective, objective, 1e-8 * objective);
    EXPECT_LT(distance(by_time(plan.u), u.tail(12)) + distance(by_time(plan.y), y.tail(12)), 1e-10);
  }
}

TEST_F(Program, RelativeOutputsIgnoreAnOffset) {
  SmallProblem problem(4);
  problem.options.relative_outputs = {1};
  Controller controller(problem.records, problem.options);
  const Query near = problem.query();
  Query far = near;
  far.y_ini.col(1).array() += 100;
  far.reference(1) += 100;
  const std::vector<Plan> plans = controller.solve({near, far});
  EXPECT_LT(distance(plans[0].u, plans[1].u), 1e-6);
  EXPECT_LT(distance(plans[0].y.col(1).array() + 100, plans[1].y.col(1)), 1e-6);
}

TEST_F(Program, EachInstanceHasItsOwnTuningAndStatus) {
  SmallProblem problem(5, 0);
  Controller controller(problem.records, problem.options);
  std::vector<Query> batch(5, problem.query());
  Tuning limited = problem.options.tuning;
  limited.du_min = -0.01;
  Tuning impossible = problem.options.tuning;
  impossible.lambda_y = impossible.lambda_u = kInfinity;
  impossible.y_min = 50.0;
  Tuning soft = impossible;
  soft.y_penalty = 100.0;
  batch[1].y_ini(1, 1) = NAN;
  batch[2].tuning = limited;
  batch[3].tuning = impossible;
  batch[4].tuning = soft;
  const std::vector<Plan> plans = controller.solve(batch);
  EXPECT_LT(distance(plans[0].u, controller.solve(batch[0]).u), 1e-7);
  EXPECT_EQ(plans[1].status, Status::invalid_data);
  EXPECT_NEAR((plans[2].u.bottomRows(5) - plans[2].u.topRows(5)).minCoeff(), -0.01, 1e-6);
  EXPECT_EQ(plans[3].status, Status::primal_infeasible);
  EXPECT_EQ(plans[4].status, Status::solved);
  EXPECT_NEAR(plans[4].u.cwiseAbs().maxCoeff(), 0.8, 1e-6);
}

TEST_F(Program, SolvesRankDeficientDataOverManyDecades) {
  for (int seed = 0; seed < cases(120); ++seed) {
    SmallProblem problem(seed, seed % 2 == 0 ? 0 : 1e-7);
    if (seed % 3 == 0) problem.records.push_back(problem.records[0]);
    Tuning& tuning = problem.options.tuning;
    tuning.lambda_g = std::pow(10, problem.dice.uniform(-3, 3));
    tuning.lambda_y = seed % 7 == 0 ? kInfinity : std::pow(10, problem.dice.uniform(0, 7));
    tuning.lambda_u = std::pow(10, problem.dice.uniform(0, 7));
    const Query query = problem.query();
    std::vector<Plan> plans;
    for (const KktForm form : {KktForm::rows, KktForm::columns}) {
      problem.options.solver.kkt_form = form;
      plans.push_back(Controller(problem.records, problem.options).solve(query));
      EXPECT_EQ(plans.back().status, Status::solved) << seed;
    }
    EXPECT_NEAR(plans[0].objective, plans[1].objective, 1e-6 * plans[0].objective + 1e-7) << seed;
  }
}

MatrixXd matrix_of(const nlohmann::json& rows) {
  MatrixXd matrix(rows.size(), rows[0].size());
  for (Eigen::Index i = 0; i < matrix.rows(); ++i) {
    for (Eigen::Index j = 0; j < matrix.cols(); ++j)
      matrix(i, j) = rows[i].is_array() ? rows[i][j] : rows[i];
  }
  return matrix;
}

void expect_reference_optimum(const nlohmann::json& given, KktForm form) {
  ControllerOptions options{.t_ini = given["t_ini"],
                            .horizon = given["horizon"],
                            .norm = given["norm"] == "l1" ? Norm::l1 : Norm::l2,
                            .solver = tested_settings()};
  options.solver.kkt_form = form;
  const auto matrix = [&](const char* key) { return matrix_of(given[key]); };
  options.tuning = {matrix("Q"),       matrix("R"),       matrix("S"), given["lambda_g"],
                    given["lambda_y"], given["lambda_u"], 0.0,         matrix("u_min"),
                    matrix("u_max")};
  if (given.contains("y_min")) options.tuning.y_min = matrix("y_min");
  if (given.contains("y_max")) options.tuning.y_max = matrix("y_max");
  const Plan plan = Controller({{matrix("u"), matrix("y")}}, options)
                        .solve(Query{matrix("u_ini"), matrix("y_ini"), matrix("reference")});
  EXPECT_EQ(plan.status, Status::solved);
  EXPECT_NEAR(plan.objective / given["optimal_objective"].get<double>(), 1, 1e-6);
  for (Eigen::Index c = 0; c < plan.u.cols(); ++c) {
    EXPECT_LE(distance(plan.u.col(c), matrix("optimal_u").col(c)),
              1e-3 * (matrix("u_max")(c) - matrix("u_min")(c)));
  }
}

void expect_reference_optima(bool paper_size) {
  if (outside_data().empty()) GTEST_SKIP() << "DEEPCGS_TEST_DATA is not set";
  int found = 0;
  for (const auto& entry : std::filesystem::directory_iterator(outside_data() / "deepc")) {
    const nlohmann::json given = nlohmann::json::parse(std::ifstream(entry.path()));
    if ((given["horizon"] >= 50) != paper_size) continue;
    SCOPED_TRACE(entry.path());
    expect_reference_optimum(given, KktForm::rows);
    expect_reference_optimum(given, KktForm::columns);
    ++found;
  }
  EXPECT_GT(found, 0);
}

TEST_F(Program, MatchesTheReferenceOptima) { expect_reference_optima(false); }

TEST_F(Program, SlowMatchesTheReferenceOptimaAtThePapersSize) { expect_reference_optima(true); }

}  // namespace
}  // namespace deepcgs::test
