#include "src/base/linear_algebra.hpp"
#include "tests/support/planted_qp.hpp"

namespace deepcgs::test {
namespace {

using detail::product;

using Qp = OnBackend;

TEST_F(Qp, FindsPlantedOptima) {
  SolverSettings settings = tested_settings();
  settings.eps_abs = 1e-9;
  settings.eps_rel = 0;
  for (int seed = 0; seed < cases(300); ++seed) {
    const PlantedQp qp(seed, 3 + seed % 12, 6 + seed % 17);
    const QpResult result = qp.solve(settings);
    ASSERT_EQ(result.status, Status::solved) << seed;
    EXPECT_LE(qp.largest_residual(result), 1e-9) << seed;
    EXPECT_NEAR(result.objective, qp.objective(), 1e-7) << seed;
  }
}

TEST_F(Qp, CertifiesInfeasibility) {
  for (int seed = 0; seed < cases(200); ++seed) {
    PlantedQp qp(seed);
    qp.make_infeasible();
    const QpResult result = qp.solve();
    ASSERT_EQ(result.status, Status::primal_infeasible) << seed;
    EXPECT_LT(product(qp.a.transpose(), result.y).norm(), 1e-7) << seed;
    EXPECT_LT(qp.support(result.y), -1e-6) << seed;
  }
}

TEST_F(Qp, CertifiesUnboundedness) {
  for (int seed = 0; seed < cases(200); ++seed) {
    PlantedQp qp(seed);
    const VectorXd ray = Dice(seed + 1000).matrix(9, 1).normalized();
    const MatrixXd across = MatrixXd::Identity(9, 9) - product(ray, ray.transpose());
    const VectorXd rows = product(qp.a, qp.x);
    qp.p = product(across, product(qp.p, across));
    qp.a = product(qp.a, across);
    const VectorXd shift = product(qp.a, qp.x) - rows;
    qp.l += shift;
    qp.u += shift;
    qp.q -= (qp.q.dot(ray) + 0.1) * ray;
    const QpResult result = qp.solve();
    ASSERT_EQ(result.status, Status::dual_infeasible) << seed;
    EXPECT_LT(product(qp.p, result.x).norm(), 1e-7) << seed;
    EXPECT_LT(qp.q.dot(result.x), -1e-6) << seed;
  }
}

TEST_F(Qp, IsIndifferentToUnits) {
  SolverSettings settings = tested_settings();
  settings.eps_abs = 1e-12;
  for (int seed = 0; seed < cases(200); ++seed) {
    PlantedQp qp(seed);
    const double expected = qp.objective();
    Dice dice(seed + 2000);
    const VectorXd columns = (7 * dice.matrix(9, 1)).array().exp();
    const VectorXd rows = (7 * dice.matrix(14, 1)).array().exp();
    const double cost = std::exp(dice.uniform(-7, 7));
    qp.p = cost * qp.p.cwiseProduct(product(columns, columns.transpose()));
    qp.q = cost * qp.q.cwiseProduct(columns);
    qp.a = qp.a.cwiseProduct(product(rows, columns.transpose()));
    qp.l = qp.l.cwiseProduct(rows);
    qp.u = qp.u.cwiseProduct(rows);
    const QpResult result = qp.solve(settings);
    ASSERT_EQ(result.status, Status::solved) << seed;
    EXPECT_NEAR(result.objective / cost, expected, 1e-6 * (1 + std::abs(expected))) << seed;
  }
}

TEST_F(Qp, BadMembersLeaveTheirNeighboursAlone) {
  std::vector<PlantedQp> problems;
  problems.reserve(10);
  for (int seed = 0; seed < 10; ++seed) problems.emplace_back(seed);
  problems[1].q[0] = problems[3].a(1, 1) = problems[4].u[6] = NAN;
  problems[5].p(0, 0) = -1;
  problems[6].make_infeasible();
  problems[8].l[0] = problems[8].u[0] + 1;
  const std::vector<QpResult> results = solve_qp(batch_of(problems), tested_settings());
  for (const int k : {1, 3, 4, 5}) EXPECT_EQ(results[k].status, Status::invalid_data) << k;
  for (const int k : {6, 8}) EXPECT_EQ(results[k].status, Status::primal_infeasible) << k;
  for (const int k : {0, 2, 7, 9}) {
    EXPECT_EQ(results[k].status, Status::solved) << k;
    EXPECT_NEAR(results[k].objective, problems[k].objective(), 1e-6) << k;
  }
}

TEST_F(Qp, SharesMatricesAcrossABatch) {
  const MatrixXd identity = MatrixXd::Identity(5, 5);
  QpBatch batch{
      {identity}, {}, {identity}, {VectorXd::Constant(5, -0.5)}, {VectorXd::Constant(5, 1e20)}};
  Dice dice(1);
  for (int k = 0; k < 7; ++k) batch.q.emplace_back(k * dice.matrix(5, 1));
  const std::vector<QpResult> results = solve_qp(batch, tested_settings());
  for (int k = 0; k < 7; ++k)
    EXPECT_LT(distance(results[k].x, (-batch.q[k]).cwiseMax(-0.5)), 1e-5) << k;
}

TEST_F(Qp, SolvesWithoutConstraints) {
  const VectorXd q = VectorXd::LinSpaced(3, 1, 3);
  const QpResult result =
      solve_qp(2 * MatrixXd::Identity(3, 3), q, MatrixXd(0, 3), {}, {}, tested_settings());
  EXPECT_EQ(result.status, Status::solved);
  EXPECT_LT(distance(result.x, -q / 2), 1e-8);
  EXPECT_EQ(solve_qp(MatrixXd::Zero(3, 3), q, MatrixXd(0, 3), {}, {}, tested_settings()).status,
            Status::dual_infeasible);
}

TEST_F(Qp, KeepsItsLimits) {
  const PlantedQp qp(4);
  SolverSettings settings = tested_settings();
  settings.max_iterations = 2;
  QpResult result = qp.solve(settings);
  EXPECT_EQ(result.status, Status::iteration_limit);
  EXPECT_EQ(result.iterations, 2);
  settings = tested_settings();
  settings.time_limit = 1e-9;
  EXPECT_EQ(qp.solve(settings).status, Status::time_limit);

  settings = tested_settings();
  settings.eps_abs = 1e-30;
  settings.eps_rel = 0;
  result = qp.solve(settings);
  EXPECT_EQ(result.status, Status::inaccurate);
  EXPECT_LT(qp.largest_residual(result), 1e-10);
}

TEST_F(Qp, PrintsItsIterations) {
  SolverSettings settings = tested_settings();
  settings.verbose = true;
  testing::internal::CaptureStderr();
  const QpResult result = PlantedQp(1).solve(settings);
  const std::string table = testing::internal::GetCapturedStderr();
  EXPECT_THAT(table, testing::StartsWith("iter"));
  EXPECT_EQ(std::ranges::count(table, '\n'), result.iterations + 3);
  EXPECT_THAT(table, HasSubstr("path interior_point: solved"));
}

TEST_F(Qp, NamesWhatIsWrong) {
  expect_no_launches();
  PlantedQp qp(1);
  qp.p(0, 1) += 1;
  EXPECT_THAT(refusal([&] { qp.solve(); }), HasSubstr("P is not symmetric"));
  qp.p = -MatrixXd::Identity(9, 9);
  EXPECT_THAT(refusal([&] { qp.solve(); }), HasSubstr("P is indefinite"));
  qp.l.resize(3);
  EXPECT_THAT(refusal([&] { qp.solve(); }), HasSubstr("l is 3×1"));
}

TEST(QpOnCpu, AnswersAreTheSameBitsAnywhereInAnyBatch) {
  std::vector<PlantedQp> problems;
  problems.reserve(24);
  for (int seed = 0; seed < 24; ++seed) problems.emplace_back(seed);
  problems[3].make_infeasible();
  problems[11].q[2] = NAN;
  for (const int threads : {1, 2, 5}) {
    std::rotate(problems.begin(), problems.begin() + 7, problems.end());
    const std::vector<QpResult> results = solve_qp(batch_of(problems), {.threads = threads});
    for (std::size_t k = 0; k < problems.size(); ++k) {
      const QpResult alone = problems[k].solve({});
      EXPECT_EQ(results[k].status, alone.status);
      if (alone.status != Status::invalid_data) {
        EXPECT_EQ(distance(results[k].x, alone.x) + distance(results[k].y, alone.y), 0);
      }
    }
  }
}

}  // namespace
}  // namespace deepcgs::test
