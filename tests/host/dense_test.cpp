// Checks the dense routines against plain arithmetic, for every instruction set that this processor
// has.

#include <numeric>

#include "kernels/base/aligned_array.hpp"
#include "kernels/dense/cpu/band.hpp"
#include "kernels/dense/cpu/triangular.hpp"
#include "kernels/solver/splitting/cpu_splitting.hpp"
#include "src/base/linear_algebra.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

using detail::product;

class Dense : public testing::TestWithParam<const detail::DenseRoutines*> {};

TEST_P(Dense, BothFactorisationsSolveTheAssembledSystem) {
  Dice dice(1);
  for (const int order : {1, 7, 8, 9, 24, 31, 50}) {
    for (const bool reflect : {false, true}) {
      constexpr int kCount = 130;
      MatrixXd source = MatrixXd::Zero(detail::padded(order), kCount);
      source.topRows(order) = dice.matrix(order, kCount);
      const VectorXd root = dice.matrix(kCount, 1);
      const VectorXd mix = dice.matrix(kCount, 1);
      std::vector<int> picks(kCount - 1);
      std::iota(picks.begin(), picks.end(), 1);
      const detail::OuterProducts products{source.data(), source.rows(), order,      kCount - 1,
                                           picks.data(),  root.data(),   mix.data(), 1,
                                           kCount};
      MatrixXd vectors(order, kCount - 1);
      for (int k = 0; k < vectors.size(); ++k) vectors(k) = products.entry(k / order, k % order);

      const detail::AlignedArray triangle(detail::Triangle::panel_start(source.rows() / 8));
      const detail::AlignedArray scratch(source.rows() * detail::kPackDepth);
      for (int i = 0; i < order; ++i) detail::Triangle{triangle.data(), 0}(i, i) = 2;
      if (!reflect) GetParam()->add_outer_products(products, scratch.data(), triangle.data());
      ASSERT_TRUE(GetParam()->cholesky(triangle.data(), order, 0));
      if (reflect) GetParam()->fold_in_outer_products(products, scratch.data(), triangle.data());
      const VectorXd x = dice.matrix(order, 1);
      VectorXd v = 2 * x + product(vectors, product(vectors.transpose(), x));
      GetParam()->cholesky_solve(triangle.data(), order, v.data(), scratch.data());
      EXPECT_LT(distance(v, x), 1e-12) << order << " " << reflect;
    }
  }
}

TEST_P(Dense, CholeskyReportsABreakdown) {
  for (const double pivot : {-1.0, 0.0, std::nan("")}) {
    const detail::AlignedArray triangle(detail::Triangle::panel_start(2));
    for (int i = 0; i < 11; ++i) detail::Triangle{triangle.data(), 0}(i, i) = i == 9 ? pivot : 1;
    EXPECT_FALSE(GetParam()->cholesky(triangle.data(), 11, 1e-15));
  }
}

TEST_P(Dense, PanelsAreSolvedAtEveryRemainder) {
  Dice dice(5);
  for (int order = 1; order < 27; ++order) {
    const MatrixXd lower = (0.3 * dice.matrix(order, order) + 2 * MatrixXd::Identity(order, order))
                               .triangularView<Eigen::Lower>();
    const MatrixXd square = product(lower, lower.transpose());
    const detail::AlignedArray triangle(detail::Triangle::packed_size(order));
    for (int i = 0; i < order; ++i) {
      for (int j = 0; j <= i; ++j) detail::Triangle{triangle.data(), 0}(i, j) = square(i, j);
    }
    ASSERT_TRUE(GetParam()->cholesky(triangle.data(), order, 0));
    const MatrixXd x = dice.matrix(order, detail::kSolvedTogether);
    MatrixXd v = product(lower, x);
    const detail::Offset height = detail::padded(order);
    const detail::AlignedArray panels(height * detail::kSolvedTogether);
    const auto entry = [&](int k) -> double& {
      return panels[8 * (k / order / 8 * height + k % order) + k / order % 8];
    };
    for (int k = 0; k < v.size(); ++k) entry(k) = v(k);
    GetParam()->solve_panels(triangle.data(), order, panels.data());
    for (int k = 0; k < v.size(); ++k) v(k) = entry(k);
    EXPECT_LT(distance(v, x), 1e-12) << order;
  }
}

TEST(Band, ItsFactorSolvesInterleavedVectors) {
  constexpr int kOrder = 9;
  Dice dice(6);
  for (const int width : {0, 1, 3, kOrder + 1}) {
    detail::Band band(kOrder, width);
    MatrixXd full = MatrixXd::Zero(kOrder, kOrder);
    for (int k = 0; k <= width; ++k) {
      for (int j = 0; j + k < kOrder; ++j)
        full(j + k, j) = full(j, j + k) = band(k, j) = dice.uniform(-1, 1) + (k == 0 ? kOrder : 0);
    }
    band.factorise();
    const MatrixXd x = dice.matrix(2, kOrder);
    MatrixXd v = product(x, full);
    band.solve<2>(v.data());
    band.solve_transposed<2>(v.data());
    EXPECT_LT(distance(v, x), 1e-14) << width;
  }
}

TEST_P(Dense, ColumnsAdvanceAtEveryRemainder) {
  Dice dice(7);
  const detail::Shrink shrink{0.3F, 0.8F};
  for (int count = 1; count < 40; ++count) {
    const VectorXd excess = dice.matrix(count, 1);
    const Eigen::MatrixXf start = dice.matrix(count + 1, 2).cast<float>();
    Eigen::MatrixXf found = start;
    GetParam()->advance_columns(shrink, excess.data(), count, &found(0, 0), &found(0, 1));
    Eigen::MatrixXf expected = start;
    for (int i = 0; i < count; ++i)
      expected(i, 1) = shrink.advance(expected(i, 0), start(i, 1) - static_cast<float>(excess[i]));
    EXPECT_LT(distance(found.cast<double>(), expected.cast<double>()), 1e-6) << count;
  }
}

TEST_P(Dense, ProductsMatchAtEveryRemainder) {
  Dice dice(2);
  for (int rows = 1; rows < 80; ++rows) {
    const int columns = 1 + rows * 7 % 23;
    const VectorXd signal = dice.matrix(200 + detail::kCorrelationOverrun, 1);
    std::vector<int> starts(columns);
    MatrixXd a(rows, columns);
    for (int j = 0; j < columns; ++j)
      a.col(j) = signal.segment(starts[j] = dice.integer(0, 200 - rows), rows);
    const VectorXd x = dice.matrix(columns, 1).cwiseMax(0);
    const VectorXd y = dice.matrix(rows, 1);
    VectorXd image(rows);
    VectorXd transposed = VectorXd::Zero(columns);
    GetParam()->add_vector_dots(signal.data(), starts.data(), columns, y.data(), rows,
                                transposed.data());
    EXPECT_LT(distance(transposed, product(a.transpose(), y)), 1e-13);
    GetParam()->multiply_transposed(a.data(), rows, rows, columns, y.data(),
                                    transposed.setOnes().data());
    EXPECT_LT(distance(transposed, product(a.transpose(), y)), 1e-13);
    GetParam()->multiply(a.data(), rows, rows, columns, x.data(), image.data());
    EXPECT_LT(distance(image, product(a, x)), 1e-13);
    GetParam()->add_vectors(signal.data(), starts.data(), columns, x.data(), rows, image.data());
    EXPECT_LT(distance(image, 2 * product(a, x)), 1e-13);
  }
}

TEST_P(Dense, CorrelationsMatchAtEveryRemainder) {
  Dice dice(3);
  for (int terms = 1; terms < 80; ++terms) {
    const int length = 1 + terms * 29 % 140;
    const VectorXd signal = dice.matrix(terms + length - 1 + detail::kCorrelationOverrun, 1);
    const VectorXd coefficients = dice.matrix(terms, 1);
    VectorXd y = dice.matrix(length, 1);
    VectorXd expected = y;
    for (int i = 0; i < terms; ++i) expected += coefficients[i] * signal.segment(i, length);
    GetParam()->add_correlation(signal.data(), coefficients.data(), terms, length, y.data());
    EXPECT_LT(distance(y, expected), 1e-13) << terms;
  }
}

TEST_P(Dense, GapsCloseWhereTheWatchedValueLeavesItsZone) {
  constexpr int kSize = 11;
  MatrixXd arrays = MatrixXd::Zero(detail::padded(kSize), 7);
  const auto array = [&](int k) { return arrays.col(k).data(); };
  const detail::GapArrays gaps{kSize,    array(0), array(1), array(2),
                               array(3), array(4), array(5), array(6)};
  arrays.rightCols(3).setOnes();
  array(0)[1] = -1;
  // The routine ignores these entries: x of a fixed coordinate, the multiplier of a free one, and
  // the padding.
  array(0)[2] = array(1)[3] = array(0)[kSize] = 2;
  array(1)[4] = array(0)[5] = -1e-11;  // This is within the slack of a multiplier, but not of x.
  array(1)[9] = 3;
  array(0)[10] = std::nan("");
  gaps.fixed[2] = gaps.fixed[4] = gaps.fixed[9] = 1;
  std::vector<int> closing(kSize);
  closing.resize(GetParam()->list_closing_gaps(gaps, closing.data()));
  EXPECT_EQ(closing, (std::vector{1, 5, 9, 10}));
  GetParam()->move_gaps(gaps, 0.25);
  EXPECT_EQ(gaps.low_gap[1], 0.5);
  EXPECT_EQ(gaps.high_gap[9], 0.25);
}

TEST(ListedColumns, SolveAndRestoreAtEveryRemainder) {
  Dice dice(4);
  for (int order = 1; order < 27; ++order) {
    MatrixXd square = 0.3 * dice.matrix(order, order) + 2 * MatrixXd::Identity(order, order);
    MatrixXd stored = square.rowwise().reverse();
    std::vector<int> starts(order);
    for (int c = 0; c < order; ++c) starts[c] = (order - 1 - c) * order;
    const detail::ListedColumns columns{stored.data(), starts.data()};
    const MatrixXd upper = square.triangularView<Eigen::Upper>();
    const MatrixXd lower = square.triangularView<Eigen::Lower>();
    const VectorXd x = dice.matrix(order, 1);
    const auto error_of = [&](auto solve, const MatrixXd& matrix) {
      VectorXd v = product(matrix, x);
      (columns.*solve)(order, v.data());
      return distance(v, x);
    };
    using Columns = detail::ListedColumns;
    EXPECT_LT(error_of(&Columns::solve_upper, upper), 1e-13);
    EXPECT_LT(error_of(&Columns::solve_upper_transposed, upper.transpose()), 1e-13);
    EXPECT_LT(error_of(&Columns::solve_lower, lower), 1e-13);
    EXPECT_LT(error_of(&Columns::solve_lower_transposed, lower.transpose()), 1e-13);

    const int dropped = order / 3;
    starts.erase(starts.begin() + dropped);
    std::vector<double> scratch(std::size_t{2} * order);
    columns.restore_upper(dropped, order - 1, scratch.data());
    for (int c = 0; c + 1 < order; ++c) {
      for (int r = 0; r <= c; ++r) {
        EXPECT_NEAR(VectorXd::Map(columns[r], r + 1).dot(VectorXd::Map(columns[c], r + 1)),
                    upper.col(r + (r >= dropped)).dot(upper.col(c + (c >= dropped))), 1e-13);
      }
    }
  }
}

TEST_P(Dense, ProjectsAndShrinksEachInstanceAsIfAlone) {
  constexpr int kRows = 53;
  constexpr int kLength = 131;
  constexpr int kCount = 11;
  constexpr int kStride = 144;
  Dice dice(3);
  const Eigen::MatrixXf v = 0.1F * dice.matrix(kRows, kLength).cast<float>();
  const std::vector<float> packed = detail::pack_projector(
      {v.data(), std::size_t{kRows} * kLength}, kRows, kLength, GetParam()->panel_height);
  Eigen::MatrixXf start = Eigen::MatrixXf::Zero(kStride, 3 * kCount);
  start.topRows(kLength) = dice.matrix(kLength, 3 * kCount).cast<float>();
  const detail::Shrink shrink{0.3F, 0.8F};
  const auto project = [&](int together) {
    Eigen::MatrixXf all = start;
    std::vector<detail::ProjectedVectors> instances;
    for (int k = 0; k < 3 * kCount; k += 3)
      instances.push_back({&all(0, k), &all(0, k + 1), &all(0, k + 2), shrink});
    for (int k = 0; k < kCount; k += together)
      GetParam()->project({packed.data(), kRows, kLength}, &instances[k],
                          std::min(together, kCount - k));
    return all;
  };
  const Eigen::MatrixXf alone = project(1);
  for (const int together : {2, 3, 5, kCount}) EXPECT_TRUE(project(together) == alone) << together;
  const MatrixXd wide = v.cast<double>();
  const MatrixXd point = start.col(3).head(kLength).cast<double>();
  const MatrixXd x = point - detail::product(wide.transpose(), detail::product(wide, point));
  for (int i = 0; i < kLength; ++i) {
    float t = start(i, 4);
    const double next = i < kRows ? x(i) : shrink.advance(t, static_cast<float>(x(i)));
    EXPECT_NEAR(alone(i, 3), next, 1e-5) << i;
    EXPECT_NEAR(alone(i, 4), t, 1e-5) << i;
  }
}

INSTANTIATE_TEST_SUITE_P(InstructionSets, Dense,
                         testing::ValuesIn(detail::supported_dense_routines()),
                         [](const auto& named) { return named.param->name; });

}  // namespace
}  // namespace deepcgs::test
