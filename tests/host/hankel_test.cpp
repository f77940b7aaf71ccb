// Checks the products and the assembly that work directly from the signals against the explicit
// Hankel matrix.

#include <numeric>

#include "kernels/base/aligned_array.hpp"
#include "kernels/dense/cpu/spectral_gram.hpp"
#include "src/base/linear_algebra.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

/// A Hankel matrix of four channels of very different sizes. The first is plain, the second has
/// only past rows, the third is relative and lies far from zero, and the fourth also has rate rows.
/// The rows are shuffled, and the times of the columns have a gap.
struct Hankel {
  detail::WindowSource source;
  MatrixXd a;
  VectorXd scale;

  Hankel(Dice& dice, int depth, int columns) {
    const int past = std::min(depth - 1, 5);
    for (int j = 0; j < columns; ++j) source.times.push_back(j < columns / 2 ? j : j + depth);
    const int length = source.times.back() + depth;
    const VectorXd noise = dice.matrix(4 * length, 1);
    double level = 1e7;
    for (int t = 0; t < 4 * length; ++t) {
      const double sizes[] = {1e6, 1e-3, 1, 1};
      source.signal.push_back(t / length == 2 ? level += noise[t] : sizes[t / length] * noise[t]);
    }
    for (int k = 0; k < depth; ++k) {
      source.rows.push_back({k, -1});
      if (k < past) source.rows.push_back({length + k, -1});
      source.rows.push_back({2 * length + k, 2 * length + past - 1});
      source.rows.push_back({3 * length + k, -1});
      if (k > past) source.rows.push_back({3 * length + k, 3 * length + k - 1});
    }
    const auto rows = static_cast<int>(source.rows.size());
    for (int i = rows / 2; i < rows; ++i)
      std::swap(source.rows[i], source.rows[dice.integer(i, rows - 1)]);
    std::ranges::stable_sort(source.rows.begin(), source.rows.begin() + rows / 2, {},
                             &detail::WindowSource::Row::plus);
    a.resize(rows, columns);
    for (int k = 0; k < a.size(); ++k) a(k) = source.entry(k % rows, k / rows);
    scale = a.cwiseAbs().rowwise().maxCoeff().cwiseMax(1e-9);
    a.array().colwise() /= scale.array();
  }

  detail::Windows windows() const {
    return detail::Windows::if_worthwhile(source, scale.data()).value();
  }
};

TEST(Windows, ProductsLoseNoDigitsToALevel) {
  Dice dice(1);
  for (const int depth : {2, 9, 37}) {
    const Hankel hankel(dice, depth, 131);
    const detail::Windows windows = hankel.windows();
    std::vector<double> scratch(windows.scratch_size());
    const VectorXd g = dice.matrix(131, 1);
    const VectorXd y = dice.matrix(hankel.a.rows(), 1);
    const VectorXd image = detail::product(hankel.a, g);
    const VectorXd price = detail::product(hankel.a.transpose(), y);
    VectorXd rows = y;
    VectorXd columns = g;
    windows.multiply(g.data(), rows.data(), scratch.data());
    windows.multiply_transposed(y.data(), columns.data(), scratch.data());
    EXPECT_LT(distance(rows, image), 1e-13);
    EXPECT_LT(distance(columns, price), 1e-13);
    windows.multiply(hankel.source.times, g.data(), rows.setOnes().data(), scratch.data());
    windows.multiply_transposed(hankel.source.times, y.data(), columns.setOnes().data(),
                                scratch.data());
    EXPECT_LT(distance(rows, image), 1e-13);
    EXPECT_LT(distance(columns, price), 1e-13);
  }
}

TEST(Windows, AreRefusedWhereLargeIncrementsCancel) {
  detail::WindowSource source{{}, {{2, 0}}, std::vector<int>(60)};
  std::iota(source.times.begin(), source.times.end(), 0);
  for (int t = 0; t < 62; ++t) source.signal.push_back(t % 2 + 1e-6 * t);
  const double scale = 2e-6;
  EXPECT_FALSE(detail::Windows::if_worthwhile(source, &scale));
}

TEST(SpectralGram, MatchesTheDirectSum) {
  Dice dice(2);
  // These sizes give transforms whose lengths are odd and even powers of two. The last has more
  // blocks than are held in memory at a time.
  for (const auto& [depth, columns] :
       {std::pair{2, 100}, {9, 97}, {20, 200}, {33, 150}, {7, 2500}}) {
    const Hankel hankel(dice, depth, columns);
    const auto rows = static_cast<int>(hankel.a.rows());
    VectorXd root = (3 * dice.matrix(columns, 1)).array().exp();
    root[columns / 3] = 0;
    const MatrixXd weighted = hankel.a * root.asDiagonal();
    const MatrixXd expected = detail::product(weighted, weighted.transpose());
    for (const detail::DenseRoutines* routines : detail::supported_dense_routines()) {
      const detail::SpectralGram gram = detail::SpectralGram::if_quicker_than(
                                            HUGE_VAL, hankel.source, hankel.windows(), *routines)
                                            .value();
      const detail::AlignedArray scratch(gram.scratch_size());
      const detail::AlignedArray packed(detail::Triangle::panel_start(detail::padded(rows) / 8));
      std::fill_n(scratch.data(), scratch.size(), std::nan(""));
      gram.add_to(packed.data(), root.data(), scratch.data());
      MatrixXd found(rows, rows);
      for (int i = 0; i < rows; ++i) {
        for (int k = 0; k <= i; ++k)
          found(i, k) = found(k, i) = detail::Triangle{packed.data(), 0}(i, k);
      }
      EXPECT_LT((found - expected).norm(), 1e-14 * expected.norm())
          << routines->name << " " << depth;
    }
  }
}

}  // namespace
}  // namespace deepcgs::test
