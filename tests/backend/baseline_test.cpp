#include "src/base/linear_algebra.hpp"
#include "src/control/methods/rokdeepc_problem.hpp"
#include "src/control/setup/tuning.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

using Baseline = OnBackend;

/// A plant that is linear in (x₁, x₂, x₁²). It is the classic example of an exact finite Koopman
/// lifting.
struct SlowManifold {
  static constexpr int kStates = 2;
  static constexpr int kInputs = 1;
  static constexpr int kOutputs = 2;
  static void step(double* x, const double* u, double /*dt*/) {
    x[1] = 0.5 * x[1] + 0.7 * x[0] * x[0] + u[0];
    x[0] *= 0.9;
  }
  static void output(const double* x, double* y) { std::copy_n(x, 2, y); }
};

struct Quadratic {
  static constexpr int kStates = 1;
  static constexpr int kInputs = 1;
  static constexpr int kOutputs = 1;
  static void step(double* x, const double* u, double /*dt*/) {
    x[0] = 0.5 * x[0] + u[0] + 0.4 * u[0] * u[0] - 0.3 * x[0] * u[0];
  }
  static void output(const double* x, double* y) { y[0] = x[0]; }
};

double koopman_error(int degree) {
  const Plant plant = make_plant<SlowManifold>();
  std::vector<Record> records;
  for (const double start : {-2.0, -0.7, 1.0, 2.5}) {
    records.push_back(
        record(plant, {.samples = 25, .initial_state = {start, 0.0}, .seed = records.size()}));
  }
  const Controller controller(records, {.t_ini = 1,
                                        .horizon = 5,
                                        .tuning = {.Q = {0.0, 1.0}, .u_min = -5.0, .u_max = 5.0},
                                        .solver = tested_settings(),
                                        .method = Method::koopman,
                                        .koopman = {.degree = degree}});
  return simulate(plant, controller,
                  {.steps = 10,
                   .initial_state = Eigen::RowVector2d(2, 0),
                   .reference = Eigen::RowVector2d(0, 1)})[0]
      .rmse;
}

TEST_F(Baseline, KoopmanIsExactOnAPlantWithAFiniteLifting) {
  EXPECT_LT(koopman_error(2), 1e-5);
  EXPECT_GT(koopman_error(1), 0.05);
}

TEST_F(Baseline, KoopmanWithDelaysPredictsALinearPlant) {
  SmallProblem problem(1, 0);
  problem.options.method = Method::koopman;
  problem.options.koopman = {.degree = 1, .delays = 2};
  problem.options.relative_outputs = {0};
  problem.options.tuning.du_max = 0.1;
  const Plan plan = Controller(problem.records, problem.options).solve(problem.query());
  EXPECT_EQ(plan.status, Status::solved);
  EXPECT_LT(distance(plan.y, problem.plant.run(plan.u).y), 1e-6);
  EXPECT_LE((plan.u.bottomRows(5) - plan.u.topRows(5)).maxCoeff(), 0.1 + 1e-7);
}

TEST_F(Baseline, RokDeepcTracksAPolynomialPlantBetterThanLinearDeepc) {
  const Plant plant = make_plant<Quadratic>();
  const auto error = [&](Method method, Kernel kernel) {
    const Controller controller(
        {record(plant, {.samples = 200, .u_min = -0.6, .u_max = 0.6})},
        {.t_ini = 1,
         .horizon = 2,
         .norm = Norm::l2,
         .tuning = {.lambda_g = 0.01, .u_min = -0.6, .u_max = 0.6},
         .solver = tested_settings(),
         .method = method,
         .kernel = {.kernel = kernel, .width = 3, .rank = 60, .gamma = 1e-4, .lambda_k = 1e8}});
    const Trajectory loop = simulate(plant, controller,
                                     {.steps = 12,
                                      .initial_state = MatrixXd::Zero(1, 1),
                                      .reference = MatrixXd::Constant(1, 1, 0.5)})[0];
    return std::abs(loop.y(11, 0) - 0.5);
  };
  const double linear = error(Method::deepc, Kernel::gaussian);
  for (const Kernel kernel : {Kernel::gaussian, Kernel::exponential, Kernel::polynomial}) {
    EXPECT_LT(error(Method::rokdeepc, kernel), std::min(0.01, linear / 3));
  }
}

class KernelCost : public testing::TestWithParam<Kernel> {
 protected:
  KernelCost() {
    problem.options.relative_outputs = {1};
    problem.options.kernel = {.kernel = GetParam(), .width = 2};
    problem.options.tuning.Q = (MatrixXd(2, 2) << 3, 1, 1, 2).finished();
    model.emplace(detail::Bank(problem.records, problem.options, {}), problem.options.kernel);
    cost.emplace(*model, detail::flatten(problem.options.tuning, model->d).data());
    cost->pose(u_ini.data(), y_ini.data(), reference.data());
  }

  SmallProblem problem{2};
  VectorXd u_ini = problem.dice.matrix(6, 1);
  VectorXd y_ini = problem.dice.matrix(6, 1);
  VectorXd reference = problem.dice.matrix(12, 1);
  VectorXd u = problem.dice.matrix(12, 1);
  std::optional<detail::RokdeepcModel> model;
  std::optional<detail::RokdeepcProblem> cost;
};

TEST_P(KernelCost, HasTheGradientThatFiniteDifferencesGive) {
  VectorXd gradient;
  VectorXd ignored;
  cost->objective(u, gradient);
  for (int k = 0; k < 12; ++k) {
    const VectorXd step = 1e-5 * VectorXd::Unit(12, k);
    EXPECT_NEAR(gradient[k],
                (cost->objective(u + step, ignored) - cost->objective(u - step, ignored)) / 2e-5,
                1e-6 * gradient.norm())
        << k;
  }
}

TEST_P(KernelCost, AtFullRankIsTheMinimumOverG) {
  using detail::product;
  const MatrixXd& columns = model->landmarks;
  const Eigen::Index n = columns.cols();
  VectorXd point(24);
  point << u_ini, y_ini, u;
  const auto kernel_vector = [&](const VectorXd& x) {
    VectorXd k(n);
    for (Eigen::Index i = 0; i < n; ++i)
      k[i] = model->evaluate(columns.col(i).dot(x), x.squaredNorm(), columns.col(i).squaredNorm())
                 .value;
    return k;
  };
  MatrixXd g_matrix = 0.02 * MatrixXd::Identity(n, n);
  for (Eigen::Index j = 0; j < n; ++j) g_matrix.col(j) += kernel_vector(columns.col(j));
  const MatrixXd all = hankel(problem.records[0].y, 9);
  MatrixXd future = all.bottomRows(12);
  MatrixXd q = MatrixXd::Zero(12, 12);
  for (int row = 0; row < 12; row += 2) {
    future.row(row + 1) -= all.row(5);
    q.block(row, row, 2, 2) = problem.options.tuning.Q.matrix();
  }
  VectorXd origin = future.rowwise().mean();
  future.colwise() -= origin;
  for (int row = 1; row < 12; row += 2) origin[row] += y_ini[5];

  const double scale = 100 * Eigen::Vector2d(3, 2).dot(model->output_variance);
  const MatrixXd weighted = product(future.transpose(), q);
  const VectorXd g = detail::solve_ridge(
      product(weighted, future) + 1000 * scale * product(g_matrix, g_matrix),
      product(weighted, reference - origin) +
          1000 * scale * product(g_matrix, kernel_vector(model->standardise(point))),
      0.005 * scale);
  EXPECT_LT(distance(cost->outputs(u).transpose().reshaped(), product(future, g) + origin), 1e-6);
}

INSTANTIATE_TEST_SUITE_P(Kernels, KernelCost,
                         testing::Values(Kernel::gaussian, Kernel::exponential,
                                         Kernel::polynomial));

}  // namespace
}  // namespace deepcgs::test
