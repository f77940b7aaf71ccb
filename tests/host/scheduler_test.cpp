// The switching rules, one sample at a time.

#include "kernels/control/scheduler.hpp"

#include "src/control/setup/region_map.hpp"
#include "src/control/setup/tuning.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

using detail::smooth_step;

Schedule paper_schedule() {
  return {.signals = {{0}},
          .regions = {{0.0, 2.5}, {2.5, 5.0}, {5.0, 9.0}, {9.0, 12.0}, {11.0, 14.0}},
          .hysteresis = 0.1,
          .sample_time = 0.1,
          .blend_time = 1,
          .reverse_dwell = 0.2};
}

class Scheduler {
 public:
  explicit Scheduler(double start, const Schedule& schedule = paper_schedule())
      : map_(schedule),
        tuning_(detail::flatten(std::vector<Tuning>(5), schedule, d_)),
        memory_(10) {
    state.settle(detail::locate(map_.cells(), [&](int) { return start; }), mixture(), 5);
  }

  /// Returns each region's share of the input.
  VectorXd at(double rho, int samples = 1) {
    const detail::LoopTuning tuning{tuning_.data(), d_};
    for (int k = 0; k < samples; ++k) state.advance(map_.cells(), tuning, &rho, mixture());
    VectorXd shares(5);
    for (int region = 0; region < 5; ++region)
      shares[region] = state.share(tuning, mixture(), region);
    return shares;
  }

  detail::Switch state;

 private:
  detail::Mixture mixture() { return {memory_.data(), &memory_[5]}; }

  detail::Dimensions d_{1, 1, 1, 1, 1, 0, 5};
  detail::RegionMap map_;
  std::vector<double> tuning_;
  std::vector<double> memory_;
};

TEST(Switching, OverlapsMeetInTheMiddleAndTheNearestRegionServesOutside) {
  for (const auto& [rho, region] :
       {std::pair{-3.0, 0}, {2.5, 1}, {11.49, 3}, {11.51, 4}, {99.0, 4}})
    EXPECT_EQ(Scheduler(rho).state.target, region) << rho;
}

/// The parameter is the direction in which the boundary at 5 is crossed.
class Crossing : public testing::TestWithParam<int> {
 protected:
  static double past(double distance) { return 5 + GetParam() * distance; }
  int from = GetParam() > 0 ? 1 : 2;
  int to = from + GetParam();
  Scheduler scheduler{past(-1)};
};

TEST_P(Crossing, HysteresisHoldsTheRegionUntilItIsExceeded) {
  EXPECT_EQ(scheduler.at(past(0.09), 50)[from], 1);
  EXPECT_EQ(scheduler.at(past(0.11), 50)[to], 1);
  EXPECT_EQ(scheduler.at(past(-0.09), 50)[to], 1);
}

TEST_P(Crossing, AlphaIsTheSmoothStepOfTheTimeSinceTheSwitch) {
  for (int k = 0; k <= 10; ++k) {
    const double s = k / 10.0;
    const VectorXd shares = scheduler.at(past(0.2));
    EXPECT_NEAR(shares[to], 10 * std::pow(s, 3) - 15 * std::pow(s, 4) + 6 * std::pow(s, 5), 1e-12);
    EXPECT_NEAR(shares[from] + shares[to], 1, 1e-12);
    EXPECT_EQ(scheduler.state.blending(), k < 10);
  }
}

TEST_P(Crossing, AReversalRunsBackFromWhereItStandsAfterTheDwell) {
  scheduler.at(past(0.2), 5);
  for (const int elapsed : {5, 6, 5, 4, 3, 2, 1, 0})
    EXPECT_NEAR(scheduler.at(past(-0.01))[to], smooth_step(elapsed / 10.0), 1e-12);
  EXPECT_FALSE(scheduler.state.blending());
  EXPECT_EQ(scheduler.state.target, from);
}

TEST_P(Crossing, AShortReturnDoesNotReverse) {
  scheduler.at(past(0.2), 2);
  for (int k = 2; k <= 10; ++k)
    EXPECT_NEAR(scheduler.at(past(k % 3 == 1 ? 0.01 : -0.5))[to], smooth_step(k / 10.0), 1e-12);
}

TEST_P(Crossing, AReversalCanItselfBeReversed) {
  scheduler.at(past(0.2), 5);
  EXPECT_NEAR(scheduler.at(past(-0.5), 4)[to], smooth_step(0.4), 1e-12);
  EXPECT_NEAR(scheduler.at(past(0.2))[to], smooth_step(0.5), 1e-12);
}

TEST_P(Crossing, AJumpGoesStraightToTheRegionThatHoldsRho) {
  const VectorXd shares = scheduler.at(past(4.5), 6);
  EXPECT_NEAR(shares[to + GetParam()], 0.5, 1e-12);
  EXPECT_EQ(shares[to], 0);
}

TEST_P(Crossing, AThirdRegionTakesOverFromTheMixture) {
  const VectorXd before = scheduler.at(past(0.2), 6);
  EXPECT_EQ(distance(scheduler.at(past(4.5)), before), 0);
  EXPECT_LT(distance(scheduler.at(past(4.5), 5), (before + VectorXd::Unit(5, to + GetParam())) / 2),
            1e-12);
}

INSTANTIATE_TEST_SUITE_P(RisingAndFalling, Crossing, testing::Values(1, -1));

TEST(Switching, SharesNeverJumpAndAlwaysSettle) {
  Dice dice(1);
  Scheduler scheduler(7);
  VectorXd shares = scheduler.at(7);
  for (int spell = 0; spell < 2000; ++spell) {
    const double rho = dice.uniform(-1, 15);
    const int samples = dice.chance(0.1) ? 25 : dice.integer(1, 8);
    for (int k = 0; k < samples; ++k) {
      const VectorXd next = scheduler.at(rho);
      ASSERT_LE(distance(next, shares),
                0.1875);  // The most that the smooth step can change in one sample.
      ASSERT_NEAR(next.sum(), 1, 1e-12);
      shares = next;
    }
    ASSERT_TRUE(samples < 25 || shares.maxCoeff() == 1);
  }
}

TEST(Switching, WithNoBlendTimeTheSwitchIsImmediate) {
  Schedule schedule = paper_schedule();
  schedule.blend_time = 0;
  EXPECT_EQ(Scheduler(1, schedule).at(13)[4], 1);
}

TEST(Switching, BoxesInTwoSignalsHaveHysteresisAndBandsOnEach) {
  const detail::RegionMap map(
      {.signals = {{0}, {1}},
       .regions = {
           {{0.0, 0.0}, {1.2, 100.0}}, {{0.8, 0.0}, {2.0, 100.0}}, {{0.0, 100.0}, {2.0, 200.0}}}});
  const std::array widths = {0.1, 10.0};
  const auto wanted = [&](std::array<double, 2> rho) {
    return detail::wanted_region(map.cells(), rho.data(), widths.data(), 0);
  };
  EXPECT_EQ(wanted({1.09, 109}), 0);
  EXPECT_EQ(wanted({1.11, 50}), 1);
  EXPECT_EQ(wanted({0.5, 111}), 2);
  EXPECT_EQ(wanted({9, -50}), 1);
  const std::array corner = {1.0, 100.0};
  for (const int cell : {0, 1, 2})
    EXPECT_NEAR(detail::band_share(map.cells(), corner.data(), widths.data(), cell),
                cell == 2 ? 0.5 : 0.25, 1e-12);
}

TEST(Switching, TheTrendHasHysteresis) {
  for (const int sign : {1, -1}) {
    const int moving = sign > 0 ? detail::kUp : detail::kDown;
    EXPECT_EQ(detail::next_trend(sign * 1.19, 1, 0.2, detail::kHold), detail::kHold);
    EXPECT_EQ(detail::next_trend(sign * 1.21, 1, 0.2, detail::kHold), moving);
    EXPECT_EQ(detail::next_trend(sign * 0.81, 1, 0.2, moving), moving);
    EXPECT_EQ(detail::next_trend(sign * 0.79, 1, 0.2, moving), detail::kHold);
  }
}

TEST(Switching, NestedRegionsAreRefused) {
  EXPECT_THAT(
      refusal([] {
        const detail::RegionMap map({.signals = {{0}}, .regions = {{0.0, 9.0}, {2.0, 3.0}}});
      }),
      HasSubstr("regions 0 and 1 are nested"));
}

}  // namespace
}  // namespace deepcgs::test
