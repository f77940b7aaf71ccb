#include "kernels/base/interrupt.hpp"
#include "src/base/linear_algebra.hpp"
#include "src/control/setup/bank.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

TEST(Hankel, StacksWindowsAndNeverSpansTwoRecords) {
  const MatrixXd first = (MatrixXd(3, 2) << 1, 10, 2, 20, 3, 30).finished();
  const MatrixXd expected =
      (MatrixXd(4, 3) << 1, 2, -1, 10, 20, -10, 2, 3, -2, 20, 30, -20).finished();
  EXPECT_EQ(distance(mosaic_hankel({first, first.topRows(1), -first.topRows(2)}, 2), expected), 0);
  EXPECT_THAT(refusal([&] { hankel(first, 4); }), HasSubstr("4 rows"));
}

TEST(Hankel, TheSlidingGramMatrixEqualsTheProduct) {
  const MatrixXd samples = Dice(1).matrix(40, 2);
  const std::vector<int> times = {0, 1, 2, 3, 9, 20, 21, 22, 35};
  MatrixXd matrix(10, times.size());
  for (int j = 0; j < matrix.cols(); ++j)
    matrix.col(j) = samples.middleRows(times[j], 5).reshaped();
  EXPECT_LT(
      distance(detail::hankel_gram(samples, times, 5), detail::product(matrix, matrix.transpose())),
      1e-13);
}

TEST(Check, ALinearPlantHasWillemsRankAndAPerfectFit) {
  const DataCheck found = check_data(SmallProblem(1, 0).records, 3, 2);
  EXPECT_TRUE(found.excitation.persistently_exciting);
  EXPECT_EQ(found.excitation.input_rank, 10);
  EXPECT_EQ(found.rank, 2 * 5 + 3 + 1);  // Removing the means adds one.
  EXPECT_GT(found.fit_percent.minCoeff(), 99.99);
}

TEST(Check, NoiseDoesNotFitUnseenData) {
  Dice dice(2);
  EXPECT_LT(check_data({{dice.matrix(120, 2), dice.matrix(120, 1)}}, 10, 10).fit_percent[0], 10);
}

TEST(Check, OneSineIsNotExciting) {
  const MatrixXd sine = VectorXd::LinSpaced(200, 0, 50).array().sin();
  const Excitation found = check_data({{sine, sine}}, 3, 5).excitation;
  EXPECT_FALSE(found.persistently_exciting);
  EXPECT_EQ(found.input_rank, 3);
}

TEST(Check, TheSamplesThatItAsksForAreJustEnough) {
  const MatrixXd u = Dice(3).matrix(100, 2);
  const auto excitation = [&](long rows) {
    return check_data({{u.topRows(rows), u.topRows(rows)}}, 3, 6).excitation;
  };
  for (const long rows : {4, 20}) {
    const long enough = rows + excitation(rows).samples_needed;
    EXPECT_EQ(enough, 3 * (9 + 3) - 1);
    EXPECT_TRUE(excitation(enough).persistently_exciting);
    EXPECT_FALSE(excitation(enough - 1).persistently_exciting);
  }
}

TEST(Bank, SortsALogByRegionAndTrend) {
  // The input counts the samples, and so shows where each window came from.
  Record log{VectorXd::LinSpaced(900, 0, 899), MatrixXd(900, 1), MatrixXd(900, 1)};
  for (int k = 0; k < 900; ++k) {
    log.y(k) = std::sin(0.21 * k);
    log.signals(k) = k / 70 % 2;
  }
  const Schedule schedule{.signals = {{0, true}},
                          .regions = {{-1.0, 0.5, {}, 0.1}, {0.5, 2.0, {}, 0.05}},
                          .trend_output = 0};
  const detail::Bank bank({log}, {.t_ini = 3, .horizon = 4}, schedule);
  int windows = 0;
  for (int slice = 0; slice < 6; ++slice) {
    const detail::WindowSet& set = bank.slices[slice];
    for (const int time : set.times) {
      const auto start = static_cast<int>(set.samples(time, 0));
      ASSERT_EQ(distance(set.samples.block(time, 0, 7, 1), log.u.middleRows(start, 7)), 0);
      const int region = slice / 3;
      ASSERT_TRUE((log.signals.middleRows(start, 7).array() == region).all());
      const double slope = (log.y(start + 2) - log.y(start)) / 2 / (slice < 3 ? 0.1 : 0.05);
      ASSERT_EQ(slice % 3, slope > 1 ? 0 : slope < -1 ? 2 : 1);
      ++windows;
    }
  }
  EXPECT_EQ(windows, 900 - 13 * 6);
}

TEST(ControllerInput, WeakExcitationIsAWarning) {
  SmallProblem problem(1);
  problem.records[0].u.col(1).setOnes();
  EXPECT_THAT(Controller(problem.records, problem.options).warnings(),
              testing::ElementsAre(HasSubstr("rank 9 of 18")));
}

TEST(ControllerInput, MistakesAreNamed) {
  const auto after = [](const std::function<void(Record&, ControllerOptions&)>& change) {
    SmallProblem problem(1);
    change(problem.records[0], problem.options);
    return refusal([&] { const Controller controller(problem.records, problem.options); });
  };
  EXPECT_THAT(after([](auto&, auto& o) { o.tuning.Q = (MatrixXd(2, 2) << 1, 2, 2, 1).finished(); }),
              HasSubstr("Q is indefinite"));
  EXPECT_THAT(after([](auto&, auto& o) { o.tuning.R = {1.0, 2.0, 3.0}; }), HasSubstr("R is 3×1"));
  EXPECT_THAT(after([](auto&, auto& o) { o.tuning.u_min = 1.0; }),
              HasSubstr("u_min is 1 and u_max is 0.8"));
  EXPECT_THAT(after([](auto&, auto& o) { o.tuning.lambda_g = -1; }), HasSubstr("lambda_g"));
  EXPECT_THAT(after([](auto&, auto& o) { o.horizon = 100; }), HasSubstr("too little data"));
  EXPECT_THAT(after([](auto&, auto& o) { o.relative_outputs = {2}; }),
              HasSubstr("relative_outputs"));
  EXPECT_THAT(after([](auto& r, auto&) { r.y(5, 1) = NAN; }), HasSubstr("row 5, column 1"));
  EXPECT_THAT(after([](auto& r, auto&) {
                r = {r.u.transpose(), r.y.transpose()};
              }),
              HasSubstr("transposed"));
}

/// Runs `work`, and returns how often it checked for an interrupt.
int polls_of(const std::function<void()>& work) {
  static int polls = 0;
  polls = 0;
  const detail::InterruptHook before = detail::set_interrupt_hook([] { ++polls; });
  work();
  detail::set_interrupt_hook(before);
  return polls;
}

TEST(LinearAlgebra, SlowLargeFactorisationsCanBeInterruptedAndAreRight) {
  using detail::product;
  Dice dice(1);
  const MatrixXd rows = dice.matrix(1050, 1300);
  const MatrixXd identity = MatrixXd::Identity(1050, 1050);
  MatrixXd basis;
  EXPECT_GT(polls_of([&] { basis = detail::row_space(rows, 1e-9); }), 1000);
  EXPECT_LT(distance(detail::gram_of(basis.transpose()), identity), 1e-12);
  EXPECT_LT(distance(product(product(rows, basis), basis.transpose()), rows), 1e-12);
  detail::LqFactors factors;
  EXPECT_GT(polls_of([&] { factors = detail::lq_factors(rows); }), 3);
  EXPECT_LT(distance(product(factors.square, factors.basis.transpose()), rows), 1e-12);
  const VectorXd values = VectorXd::LinSpaced(1050, -1, 2);
  const MatrixXd symmetric = product(basis * values.asDiagonal(), basis.transpose()) +
                             5 * (MatrixXd::Identity(1300, 1300) - detail::gram_of(basis));
  VectorXd found;
  EXPECT_GT(polls_of([&] { found = detail::symmetric_eigensystem(symmetric, false).values; }),
            1000);
  EXPECT_LT(distance(found.head(1050), values), 1e-12);
}

}  // namespace
}  // namespace deepcgs::test
