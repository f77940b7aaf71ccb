// Tests QPs that lie just inside or just outside the border of being convex, feasible or bounded.

#include "src/base/linear_algebra.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

using detail::product;

class QpVerdict : public OnBackend {
 protected:
  static QpResult in_box(const MatrixXd& p, const VectorXd& q, double size = 1) {
    const VectorXd bound = VectorXd::Constant(q.size(), size);
    return solve_qp(p, q, MatrixXd::Identity(q.size(), q.size()), -bound, bound, tested_settings());
  }
};

TEST_F(QpVerdict, EqualitiesThatContradictEachOtherAreProvenToWithNoCost) {
  for (int seed = 0; seed < cases(100); ++seed) {
    Dice dice(seed);
    const int n = dice.integer(1, 8);
    const MatrixXd a = dice.matrix(n + dice.integer(1, 4), n);
    const VectorXd b = dice.matrix(a.rows(), 1);
    const QpResult result =
        solve_qp(MatrixXd::Zero(n, n), VectorXd::Zero(n), a, b, b, tested_settings());
    ASSERT_EQ(result.status, Status::primal_infeasible) << seed;
    EXPECT_LT(product(a.transpose(), result.y).norm(), 1e-8);
    EXPECT_LT(b.dot(result.y), 0);
  }
}

TEST_F(QpVerdict, UnboundedProblemsGiveTheirRay) {
  for (int seed = 0; seed < cases(300); ++seed) {
    Dice dice(seed);
    const int n = dice.integer(2, 8);
    const VectorXd ray = dice.matrix(n, 1).normalized();
    MatrixXd a = dice.matrix(dice.integer(1, 3 * n), n);
    for (auto row : a.rowwise()) row *= row.dot(ray) > 0 ? -1 : 1;
    const MatrixXd root =
        product(dice.matrix(seed % 2, n), MatrixXd::Identity(n, n) - product(ray, ray.transpose()));
    VectorXd q = dice.matrix(n, 1);
    q -= (q.dot(ray) + 0.2) * ray;
    const MatrixXd p = product(root.transpose(), root);
    const VectorXd u = product(a, dice.matrix(n, 1)) + dice.matrix(a.rows(), 1).cwiseMax(0);
    const QpResult result =
        solve_qp(p, q, a, VectorXd::Constant(a.rows(), -kInfinity), u, tested_settings());
    ASSERT_EQ(result.status, Status::dual_infeasible) << seed;
    EXPECT_LT(product(p, result.x).norm() + product(a, result.x).maxCoeff(), 1e-8);
    EXPECT_LT(q.dot(result.x), 0);
  }
}

TEST_F(QpVerdict, RoundingInSingleOrDoublePrecisionIsNoFault) {
  for (int seed = 0; seed < cases(100); ++seed) {
    Dice dice(seed);
    const Eigen::MatrixXf x = dice.matrix(dice.integer(1, 12), 8).cast<float>();
    const Eigen::MatrixXf weighted =
        dice.matrix(x.rows(), 1).cwiseAbs().cast<float>().asDiagonal() * x;
    const MatrixXd gram = x.transpose().lazyProduct(weighted).cast<double>();
    const VectorXd q = dice.matrix(8, 1);
    const QpResult result = in_box(gram, q);
    ASSERT_EQ(result.status, Status::solved) << seed;
    EXPECT_NEAR(result.objective,
                in_box(product(x.cast<double>().transpose(), weighted.cast<double>()), q).objective,
                1e-4);
    MatrixXd basis = MatrixXd::Zero(8, 3);
    basis.topRows(3) = detail::lq_factors(dice.matrix(3, 3)).basis;
    ASSERT_EQ(in_box(MatrixXd::Identity(8, 8) - product(basis, basis.transpose()), q).status,
              Status::solved)
        << seed;
  }
}

TEST_F(QpVerdict, ASaddleOrOneTriangleIsNeverSolved) {
  for (const double size : {2e4, 1e6})
    EXPECT_EQ(in_box(MatrixXd{{size, size + 1}, {size + 1, size}}, VectorXd::Zero(2), 10).status,
              Status::invalid_data);
  // With a linear term that holds x in a corner of the box, an indefinite P of this kind has a
  // minimum.
  EXPECT_EQ(in_box(MatrixXd{{2e4, 2e4 + 1}, {2e4 + 1, 2e4}}, Eigen::Vector2d(-50, 50), 10).status,
            Status::solved);
  EXPECT_THAT(refusal([] {
                in_box(MatrixXd{{1e6, 0.5}, {0, 1}}, VectorXd::Zero(2));
              }),
              HasSubstr("one triangle"));
}

}  // namespace
}  // namespace deepcgs::test
