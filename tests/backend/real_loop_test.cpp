// Loops under loads, and on plants that change.

#include "tests/support/rigs.hpp"

namespace deepcgs::test {
namespace {

class RealLoop : public OnBackend {
 protected:
  static ControllerOptions usual(Regulariser regulariser, Norm norm = Norm::l2) {
    ControllerOptions options{.t_ini = 3, .horizon = 10, .norm = norm, .solver = tested_settings()};
    options.tuning = {.S = 0.05, .lambda_g = 0.01, .u_min = -1.5, .u_max = 1.5, .offset_gain = 0.2};
    options.standardise = true;
    options.regulariser = regulariser;
    return options;
  }
  static RigLoop loop_of(const Rig& rig, const ControllerOptions& options, int samples = 150) {
    return {rig, Controller({rig.log(samples)}, options)};
  }
};

TEST_F(RealLoop, ALoadLeavesNoOffsetOnStableUnstableAndInversePlants) {
  for (const Rig& rig : {lag_rig(), unstable_rig(), inverse_rig()}) {
    for (const Regulariser regulariser :
         {Regulariser::plain, Regulariser::projection, Regulariser::causal}) {
      ControllerOptions options = usual(regulariser);
      options.tuning.R = 0.01;
      if (regulariser == Regulariser::projection) options.tuning.lambda_g = 1e3;
      for (const bool offset_free : {false, true}) {
        options.offset_free = offset_free;
        RigLoop loop = loop_of(rig, options);
        loop.rig.noise = 0;
        loop.load = 0.3;
        const double error = loop.settle(0.7, 90);
        EXPECT_EQ(error < 1e-3, offset_free) << error << " by " << static_cast<int>(regulariser);
        for (const Step& step : loop.steps) {
          ASSERT_EQ(step.path, Path::condensed);
          ASSERT_LE(std::abs(step.u[0]), 1.5);
        }
      }
    }
  }
}

TEST_F(RealLoop, TheLoadsEstimateDoesNotWindUpAtABound) {
  ControllerOptions options = usual(Regulariser::causal);
  options.offset_free = true;
  RigLoop loop = loop_of(lag_rig(), options);
  loop.load = -0.3;
  EXPECT_GT(loop.settle(3, 100), 1);
  EXPECT_NEAR(loop.u[0], 1.5, 1e-7);
  EXPECT_TRUE(loop.steps.back().extrapolating);
  EXPECT_LT(loop.settle(0.2, 25), 0.02);
  EXPECT_FALSE(loop.steps.back().extrapolating);
}

TEST_F(RealLoop, FastStepsAreFreeOfOffsetsToo) {
  ControllerOptions options = usual(Regulariser::plain, Norm::l1);
  options.offset_free = true;
  options.tuning.lambda_y = options.tuning.lambda_u = 10;
  options.solver.accuracy = Accuracy::fast;
  RigLoop loop = loop_of(lag_rig(), options, 60);
  loop.load = 0.3;
  EXPECT_LT(loop.settle(0.5, 45), 0.01);
  EXPECT_GT(std::ranges::count(loop.steps, Path::splitting, &Step::path), 40);
}

TEST_F(RealLoop, OnlineDataRecoverTrackingAfterTheGainDoubles) {
  for (const Regulariser regulariser : {Regulariser::plain, Regulariser::causal}) {
    const auto error_with = [&](int columns) {
      ControllerOptions options = usual(regulariser);
      options.online_columns = columns;
      RigLoop loop = loop_of(lag_rig(), options, 100);
      loop.gain = 2;
      double error = 0;
      for (int turn = 0; turn < 14; ++turn) error = loop.settle(turn % 2 == 0 ? 1.1 : -0.9, 22);
      return error;
    };
    const double learned = error_with(90);
    EXPECT_LT(learned, 0.03);
    EXPECT_GT(error_with(0), 4 * learned);
  }
}

TEST_F(RealLoop, AStretchAtRestPushesOutNoData) {
  ControllerOptions options = usual(Regulariser::causal);
  options.online_columns = 60;
  RigLoop loop = loop_of(lag_rig(), options, 60);
  loop.run(0, 20);
  const VectorXd first = loop.run(0.8, 15);
  loop.run(0, 300);
  EXPECT_LT(distance(loop.run(0.8, 15), first), 0.02);
}

TEST_F(RealLoop, MismatchIsRaisedWhileThePlantIsNotTheLogs) {
  RigLoop loop = loop_of(lag_rig(), usual(Regulariser::causal));
  for (const double set_point : {1.0, -0.5, 0.6}) loop.run(set_point, 20);
  EXPECT_EQ(loop.mismatches(), 0);
  loop.gain = -1;
  loop.run(0.6, 20);
  EXPECT_TRUE(loop.steps.back().mismatch);
  loop.gain = 1;
  loop.run(0.6, 30);
  EXPECT_FALSE(loop.steps.back().mismatch);
}

}  // namespace
}  // namespace deepcgs::test
