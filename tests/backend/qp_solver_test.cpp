// The condensed path falls back on the interior-point method, so these tests check which one ran.

#include "deepcgs/qp_solver.hpp"

#include "tests/support/planted_qp.hpp"

namespace deepcgs::test {
namespace {

using detail::product;
using Eigen::Vector2d;

/// On a GPU, QPs of these three sizes are solved by a thread, a warp and a block respectively.
constexpr std::array<std::pair<int, int>, 3> kSizes = {{{5, 8}, {13, 21}, {20, 67}}};

MatrixXd columns_of(const std::vector<VectorXd>& vectors) {
  MatrixXd columns(vectors.front().size(), vectors.size());
  for (Eigen::Index k = 0; k < columns.cols(); ++k) columns.col(k) = vectors[k];
  return columns;
}

QpResults solve(QpSolver& solver, const QpBatch& batch) {
  return solver.solve(columns_of(batch.q), columns_of(batch.l), columns_of(batch.u));
}

QpResults solve(const QpBatch& batch, const SolverSettings& settings = tested_settings()) {
  QpSolver solver(batch.P, batch.A, settings);
  return solve(solver, batch);
}

std::vector<PlantedQp> planted(int count, int n, int m) {
  std::vector<PlantedQp> problems;
  problems.reserve(count);
  for (int seed = 0; seed < count; ++seed) problems.emplace_back(seed, n, m, 0.05);
  return problems;
}

void expect_optimum(const QpResult& result, const VectorXd& x) {
  EXPECT_EQ(result.status, Status::solved);
  EXPECT_EQ(result.path, Path::condensed);
  EXPECT_LT(distance(result.x, x), 1e-9);
}

VectorXd one(double value) { return VectorXd::Constant(1, value); }

class QpSolving : public OnBackend {};

TEST_F(QpSolving, FindsDegenerateOptimaFromColdAndFromAnotherSolution) {
  for (const auto& [n, m] : kSizes) {
    const std::vector<PlantedQp> problems = planted(cases(m < 10 ? 200 : 30), n, m);
    const QpBatch batch = batch_of(problems);
    QpBatch other = batch;
    std::ranges::reverse(other.q);
    QpSolver solver(batch.P, batch.A, tested_settings());
    const QpResults cold = solve(solver, batch);
    solve(solver, other);
    const QpResults warm = solve(solver, batch);
    for (std::size_t k = 0; k < problems.size(); ++k) {
      SCOPED_TRACE(testing::Message() << n << " variables, seed " << k);
      for (const QpResult& result : {cold[k], warm[k]}) {
        expect_optimum(result, problems[k].x);
        EXPECT_LT(problems[k].largest_residual(result), 1e-9);
        EXPECT_NEAR(result.objective, problems[k].objective(), 1e-9);
      }
    }
  }
  expect_launches({"run_qps<ThreadTeam>", "run_qps<WarpTeam>", "run_qps<BlockTeam>"});
}

TEST_F(QpSolving, SharedMatricesAndBoundsAgreeWithTheInteriorPointMethod) {
  for (int seed = 0; seed < cases(30); ++seed) {
    Dice dice(seed);
    const int n = dice.integer(1, 20);
    const MatrixXd root = dice.matrix(n, n);
    const MatrixXd p = product(root, root.transpose()) + 0.1 * MatrixXd::Identity(n, n);
    const bool bounds_only = seed % 3 == 0;
    // The rows that bound x come before the general rows for some seeds, and after them for others.
    MatrixXd a = MatrixXd::Identity(bounds_only ? n : n + dice.integer(1, 30), n);
    a.bottomRows(a.rows() - n) = dice.matrix(a.rows() - n, n);
    if (seed % 3 == 1) a = (-2 * a.colwise().reverse()).eval();
    const MatrixXd q = 3 * dice.matrix(n, 6);
    const MatrixXd u = dice.matrix(a.rows(), 6).cwiseAbs();
    const VectorXd l = -dice.matrix(a.rows(), 1).cwiseAbs();
    QpSolver solver =
        bounds_only ? QpSolver(p, tested_settings()) : QpSolver(p, a, tested_settings());
    const QpResults found = solver.solve(q, l, u);
    const QpResults judge = QpSolver(p, a, {}, QpMethod::interior_point).solve(q, l, u);
    for (int k = 0; k < 6; ++k) {
      SCOPED_TRACE(seed);
      EXPECT_EQ(judge[k].path, Path::interior_point);
      expect_optimum(found[k], judge[k].x);
      EXPECT_LT(distance(product(p, found[k].x) + q.col(k), -product(a.transpose(), found[k].y)),
                1e-9);
    }
  }
}

TEST_F(QpSolving, IsIndifferentToUnits) {
  for (int seed = 0; seed < cases(40); ++seed) {
    const PlantedQp qp(seed, 9, 14, 0.05);
    Dice dice(seed);
    const VectorXd rows = Eigen::pow(1e5, dice.matrix(14, 1).array());
    const VectorXd units = Eigen::pow(1e5, dice.matrix(9, 1).array());
    SolverSettings settings = tested_settings();
    settings.eps_abs = 0;
    QpResult result = solve({{units.asDiagonal() * qp.p * units.asDiagonal()},
                             {units.cwiseProduct(qp.q)},
                             {rows.asDiagonal() * qp.a * units.asDiagonal()},
                             {rows.cwiseProduct(qp.l)},
                             {rows.cwiseProduct(qp.u)}},
                            settings)[0];
    result.x = result.x.cwiseProduct(units);
    SCOPED_TRACE(seed);
    expect_optimum(result, qp.x);
  }
}

TEST_F(QpSolving, EachKindOfBadInstanceGetsItsVerdictAndLeavesItsNeighboursAlone) {
  for (const auto& [n, m] : kSizes) {
    std::vector<PlantedQp> problems = planted(8, n, m);
    problems[1].make_infeasible();
    problems[2].q[0] = NAN;
    problems[3].a(4, 1) = kInfinity;
    problems[4].p(0, 0) = -1;
    problems[5].q += product(problems[5].p, problems[5].x);
    problems[5].p.setZero();
    problems[6].l[6] = (problems[6].u[6] = 0) + 1;
    const QpBatch batch = batch_of(problems);
    const QpResults results = solve(batch);
    const std::vector<QpResult> judge = solve_qp(batch, {});
    for (std::size_t k = 0; k < problems.size(); ++k)
      EXPECT_EQ(results.status(k), judge[k].status) << k;
    for (const int k : {0, 7}) expect_optimum(results[k], problems[k].x);
    EXPECT_EQ(results[5].path, Path::interior_point);
    const QpResult proof = results[1];
    EXPECT_EQ(proof.status, Status::primal_infeasible);
    EXPECT_EQ(proof.path, Path::condensed);
    EXPECT_LT(product(problems[1].a.transpose(), proof.y).norm(), 1e-10);
    EXPECT_LT(problems[1].support(proof.y), -1e-5);
  }
}

TEST_F(QpSolving, DependentZeroAndTinyRowsAreNeitherFatalNorDropped) {
  const MatrixXd p = MatrixXd::Identity(2, 2);
  SolverSettings settings = tested_settings();
  const auto below = [&](const Vector2d& q, const MatrixXd& a, const VectorXd& u) {
    return QpSolver(p, a, settings).solve(q, VectorXd::Constant(u.size(), -kInfinity), u)[0];
  };
  const QpResult corner =
      below({-2, -2}, MatrixXd{{1, 1}, {1, 1}, {2, 2}, {-1, -1}, {1, 0}, {0, 1}},
            VectorXd{{2, 2, 4, -2, 1, 1}});
  expect_optimum(corner, Vector2d(1, 1));
  EXPECT_NEAR(corner.objective, -3, 1e-12);
  EXPECT_EQ(below({-3, -1}, MatrixXd::Zero(1, 2), one(-0.001)).status, Status::primal_infeasible);
  expect_optimum(below({-3, -1}, MatrixXd(0, 2), VectorXd()), Vector2d(3, 1));
  settings.eps_abs = 0;
  expect_optimum(below({-3, -1}, MatrixXd{{1e-9, 1e-9}}, one(1e-9)), Vector2d(1.5, -0.5));
}

TEST_F(QpSolving, AStaleStartNeverShowsInAnAnswer) {
  MatrixXd p = MatrixXd::Identity(2, 2);
  const MatrixXd a{{1, 1}};
  const Vector2d q(-3, -1);
  QpSolver solver(p, a, tested_settings());
  const auto below = [&](double u) { return solver.solve(q, one(-kInfinity), one(u))[0]; };
  for (const double u : {5.0, kInfinity}) {
    expect_optimum(below(1), Vector2d(1.5, -0.5));
    EXPECT_EQ(below(1).iterations, 0);
    expect_optimum(below(u), Vector2d(3, 1));
  }
  below(1);
  EXPECT_EQ(solver.solve(q, one(-kInfinity), one(1), false)[0].iterations, 1);
  EXPECT_EQ(solver.solve(Vector2d(NAN, 0), one(-kInfinity), one(1)).status(0),
            Status::invalid_data);
  p(1, 1) = 4;
  expect_optimum(below(1), Vector2d(1.5, -0.5));
  solver.update_P(p);
  expect_optimum(below(1), Vector2d(1.2, -0.2));
  solver.update(MatrixXd::Identity(2, 2), MatrixXd{{1, 2}});
  expect_optimum(below(1), Vector2d(2.2, -0.6));
  EXPECT_THAT(refusal([&] { solver.update(p, p); }), HasSubstr("A is 2×2"));
  EXPECT_THAT(refusal([&] { solver.update_P(-p); }), HasSubstr("P is indefinite"));
  EXPECT_THAT(refusal([&] { solver.solve(one(1), one(0), one(1)); }), HasSubstr("q is 1×1"));
  expect_optimum(below(1), Vector2d(2.2, -0.6));
}

TEST_F(QpSolving, GradientsMatchTheInteriorPointMethodsEvenAfterTheSolverMovesOn) {
  for (const auto& [n, m] : kSizes) {
    QpBatch batch;
    Dice dice(n);
    for (int k = 0; k < 3; ++k) {
      // The last P is singular, so one instance of the batch takes the other path.
      const MatrixXd root = dice.matrix(n, k < 2 ? 2 * n : n - 1);
      batch.P.push_back(product(root, root.transpose()));
      batch.q.emplace_back(5 * dice.matrix(n, 1));
      batch.A.push_back(dice.matrix(m, n));
      batch.u.emplace_back(dice.matrix(m, 1).array() + 1.5);
      batch.l.emplace_back(-batch.u.back());
      batch.l.back()[0] = batch.u.back()[0] = 0.1;
    }
    const VectorXd dx = dice.matrix(n, 1);
    const std::vector<QpGradient> expected = gradient(batch, solve_qp(batch, {}), {dx}, {});
    QpSolver solver(batch.P, batch.A, tested_settings());
    const QpResults results = solve(solver, batch);
    for (int later = 0; later < 2; ++later) {
      const std::vector<QpGradient> found = results.gradient(dx);
      for (int k = 0; k < 3; ++k) {
        SCOPED_TRACE(testing::Message() << n << " variables, instance " << k << ", " << later);
        EXPECT_EQ(found[k].status, Status::solved);
        EXPECT_LT(distance(found[k].P, expected[k].P), 1e-6);
        EXPECT_LT(distance(found[k].q, expected[k].q), 1e-6);
        EXPECT_LT(distance(found[k].A, expected[k].A), 1e-6);
        EXPECT_LT(distance(found[k].l, expected[k].l), 1e-6);
        EXPECT_LT(distance(found[k].u, expected[k].u), 1e-6);
      }
      solver.update_P(MatrixXd::Identity(n, n));
      solve(solver, batch);
    }
  }
}

TEST_F(QpSolving, AnEqualityThatHoldsWithoutAForceStillBindsTheGradient) {
  QpSolver solver(MatrixXd::Identity(2, 2), MatrixXd{{1, 1}}, tested_settings());
  const QpGradient found =
      solver.solve(Vector2d(-1, -1), one(2), one(2)).gradient(Vector2d(1, 0))[0];
  EXPECT_LT(distance(found.q, Vector2d(-0.5, 0.5)), 1e-12);
  EXPECT_LT(distance(found.l + found.u, one(0.5)), 1e-12);
}

TEST_F(QpSolving, InteriorPointAnswersArePolished) {
  const std::vector<PlantedQp> problems = planted(cases(50), 9, 14);
  const std::vector<QpResult> results = solve_qp(batch_of(problems), tested_settings());
  for (std::size_t k = 0; k < problems.size(); ++k) {
    EXPECT_EQ(results[k].path, Path::interior_point);
    EXPECT_LT(distance(results[k].x, problems[k].x), 1e-9) << k;
  }
}

TEST(QpOnCpu, CondensedAnswersAreTheSameBitsAnywhereInABatchAndOnAnyThreads) {
  const std::vector<PlantedQp> problems = planted(101, 13, 21);
  for (const bool shared : {false, true}) {
    QpBatch batch = batch_of(problems);
    if (shared) batch = {{batch.P[0]}, batch.q, {batch.A[0]}, {batch.l[0]}, {batch.u[0]}};
    const QpResults alone = solve(batch, {.threads = 1});
    for (auto* list : {&batch.P, &batch.A}) std::ranges::reverse(*list);
    for (auto* list : {&batch.q, &batch.l, &batch.u}) std::ranges::reverse(*list);
    const QpResults together = solve(batch, {.threads = 3});
    EXPECT_EQ(distance(alone.x(), together.x().rowwise().reverse()), 0);
    EXPECT_EQ(distance(alone.y(), together.y().rowwise().reverse()), 0);
  }
}

}  // namespace
}  // namespace deepcgs::test
