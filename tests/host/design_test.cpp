#include "deepcgs/design.hpp"

#include "tests/support/rigs.hpp"

namespace deepcgs::test {
namespace {

using testing::Contains;
using testing::IsEmpty;

DesignOptions within(double bound) {
  DesignOptions options;
  options.controller.tuning.u_min = -bound;
  options.controller.tuning.u_max = bound;
  return options;
}

double mean_move(const RigLoop& loop) {
  double sum = 0;
  for (std::size_t k = 1; k < loop.steps.size(); ++k)
    sum += std::abs(loop.steps[k].u[0] - loop.steps[k - 1].u[0]);
  return sum / static_cast<double>(loop.steps.size());
}

TEST(Design, LinearPlantsGetOneRegionAndALoopThatRejectsALoad) {
  for (const Rig& rig : {lag_rig(), unstable_rig(), inverse_rig()}) {
    RigLoop loop{rig, design({rig.log(300)}, within(2))};
    EXPECT_EQ(loop.controller.regions(), 1);
    EXPECT_THAT(loop.controller.warnings(), IsEmpty());
    EXPECT_LT(loop.settle(0.6, 35), 0.01);
    loop.load = 0.1;
    EXPECT_LT(loop.settle(0.6, 80), 0.01);
    EXPECT_EQ(loop.mismatches(), 0);
  }
}

TEST(Design, ThePastWindowAndThePlanCoverADeadTime) {
  MatrixXd a = MatrixXd::Zero(8, 8);
  a.diagonal(1).setOnes();
  a(0, 0) = 0.7;
  const Rig rig(a, 0.3 * VectorXd::Unit(8, 7), VectorXd::Unit(8, 0).transpose());
  RigLoop loop{rig, design({rig.log(400)}, within(2))};
  EXPECT_GE(loop.controller.options().t_ini, 7);
  EXPECT_GE(loop.controller.options().horizon, 11);
  EXPECT_LT(loop.settle(0.6, 35), 0.01);
}

TEST(Design, LearnsAScheduleOnTheSignalThatMatters) {
  // The first output's gain follows the second, which the input does not move.
  Rig rig([y = 0.0, k = 0](const VectorXd& u) mutable {
    const double ambient = std::sin(0.02 * k++);
    y = 0.7 * y + 0.3 * std::exp(1.5 * ambient) * u[0];
    return VectorXd(Eigen::Vector2d(y, ambient));
  });
  DesignOptions options = within(3);
  options.tracked = {0};
  RigLoop loop{rig, design({rig.log(900)}, options)};
  ASSERT_GE(loop.controller.regions(), 3);
  const Signal signal = loop.controller.schedule().signals.at(0);
  EXPECT_TRUE(signal.index == 1 && !signal.input && !signal.external);
  options.regions = 1;
  RigLoop single{rig, design({rig.log(900)}, options)};
  const auto error_of = [](RigLoop& tried) {
    double sum = 0;
    for (int turn = 0; turn < 16; ++turn)
      sum += tried.run(turn % 2 == 0 ? 0.4 : -0.4, 20).tail(15).squaredNorm();
    return std::sqrt(sum);
  };
  EXPECT_LT(error_of(loop), 0.5 * error_of(single));
}

TEST(Design, AChangeOfUnitsChangesTheLoopByRoundingOnly) {
  const Record log = inverse_rig().log(300);
  Controller usual = design({log}, within(2));
  DesignOptions options;
  options.controller.tuning.u_min = 3e-5;
  options.controller.tuning.u_max = 7e-5;
  Controller other = design({{1e-5 * log.u.array() + 5e-5, 1e5 - 400 * log.y.array()}}, options);
  RigLoop loop{inverse_rig(), std::move(usual)};
  loop.rig.noise = 0;
  for (int k = 0; k < 30; ++k) {
    const Step step = other.step(1e-5 * loop.u.array() + 5e-5, 1e5 - 400 * loop.y.array(),
                                 MatrixXd{{1e5 - 400 * 0.5}});
    loop.run(0.5, 1);
    ASSERT_NEAR(1e5 * step.u[0] - 5, loop.u[0], 1e-6) << k;
  }
}

TEST(Design, KeepsWhatIsGivenAndCalmsTheInput) {
  Rig rig = lag_rig();
  rig.noise = 0.03;
  const Record log = rig.log(300);
  DesignOptions options = within(2);
  options.controller.horizon = 7;
  options.controller.tuning.du_max = 0.9;
  options.keep = {"R"};
  RigLoop usual{rig, design({log}, options)};
  EXPECT_EQ(usual.controller.options().horizon, 7);
  EXPECT_EQ(usual.controller.tuning().du_max.matrix()(0), 0.9);
  EXPECT_EQ(usual.controller.tuning().R.matrix()(0), 0);
  options.calm = 5;
  RigLoop calm{rig, design({log}, options)};
  EXPECT_LT(usual.run(0.8, 100).norm(), calm.run(0.8, 100).norm());
  EXPECT_GT(mean_move(usual), 2 * mean_move(calm));
}

TEST(Design, SaysWhatToRecordWhenALogCannotSupportAController) {
  const auto reason = [](const Record& log) { return refusal([&] { design({log}, within(2)); }); };
  const Record good = lag_rig().log(300);
  Dice dice(2);
  EXPECT_THAT(reason(lag_rig().log(30)), HasSubstr("too few"));
  EXPECT_THAT(reason({MatrixXd::Ones(300, 1), good.y}),
              HasSubstr("input 0 (from 0) never changes"));
  EXPECT_THAT(reason({good.u, dice.matrix(300, 1)}), HasSubstr("stands out from the noise"));
  EXPECT_THAT(reason({good.u.replicate(1, 2), good.y}), HasSubstr("in step with other inputs"));
  Record regulated{MatrixXd::Zero(300, 1), MatrixXd::Zero(300, 1)};
  for (int k = 1; k < 300; ++k) {
    regulated.u(k) = -0.5 * regulated.y(k - 1);
    regulated.y(k) = 0.9 * regulated.y(k - 1) + regulated.u(k) + dice.uniform(-1, 1);
  }
  EXPECT_THAT(reason(regulated), HasSubstr("dither"));
  EXPECT_THAT(check_data({regulated}, 2, 4).doubts, Contains(HasSubstr("dither")));
}

TEST(Design, LeavesOutBadRowsAndFindsALongDeadTime) {
  Record log = lag_rig().log(900);
  log = {log.u.bottomRows(870), log.y.topRows(870)};
  log.y(100) = -9999;
  log.y(400) += 2;
  log.y(650) = NAN;
  log.y.middleRows(700, 40).setConstant(log.y(700));
  const Controller controller = design({log}, within(2));
  for (const char* words : {"filler value", "has a spike", "not a finite", "701 to 739"})
    EXPECT_THAT(controller.warnings(), Contains(HasSubstr(words)));
  EXPECT_NEAR(controller.options().dead_time.matrix()(0), 24, 6);
  const Margins found = margins(controller);
  EXPECT_LT(found.least_gain, 0.8);
  EXPECT_GT(found.most_gain, 1.25);
  EXPECT_GE(found.delay, 1);
}

TEST(Pairing, TheOtherPairingIsNoticedAndShifted) {
  const Record good = lag_rig().log(300);
  const Record same_time{good.u.bottomRows(299), good.y.topRows(299)};
  const ControllerOptions options{.t_ini = 3, .horizon = 5};
  EXPECT_THAT(Controller({good}, options).warnings(), IsEmpty());
  EXPECT_THAT(Controller({same_time}, options).warnings(),
              Contains(HasSubstr("use output_shift 1")));
  EXPECT_THAT(Controller(shift_outputs({good}, 1), options).warnings(),
              Contains(HasSubstr("use output_shift 0")));
  const Record shifted = shift_outputs({same_time}, 1).at(0);
  EXPECT_EQ(distance(shifted.u, good.u.middleRows(1, 298)), 0);
  EXPECT_EQ(distance(shifted.y, good.y.middleRows(1, 298)), 0);
}

}  // namespace
}  // namespace deepcgs::test
