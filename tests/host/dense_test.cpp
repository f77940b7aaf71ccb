// Every instruction set that this processor has, against plain arithmetic.

#include <numeric>

#include "kernels/cpu/aligned_array.hpp"
#include "kernels/cpu/dense.hpp"
#include "kernels/cpu/windows.hpp"
#include "src/data/linear_algebra.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

using detail::product;

class Dense : public testing::TestWithParam<const detail::DenseKernels*> {};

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
    GetParam()->add_window_products(signal.data(), starts.data(), columns, y.data(), rows,
                                    transposed.data());
    EXPECT_LT(distance(transposed, product(a.transpose(), y)), 1e-13);
    GetParam()->multiply_transposed(a.data(), rows, rows, columns, y.data(),
                                    transposed.setOnes().data());
    EXPECT_LT(distance(transposed, product(a.transpose(), y)), 1e-13);
    GetParam()->multiply(a.data(), rows, rows, columns, x.data(), image.data());
    EXPECT_LT(distance(image, product(a, x)), 1e-13);
    GetParam()->correlate(signal.data(), starts.data(), x.data(), columns, rows,
                          image.setOnes().data());
    EXPECT_LT(distance(image, product(a, x)), 1e-13);
  }
}

INSTANTIATE_TEST_SUITE_P(InstructionSets, Dense,
                         testing::ValuesIn(detail::supported_dense_kernels()),
                         [](const auto& named) { return named.param->name; });

}  // namespace
}  // namespace deepcgs::test
