// Loops with bad readings, noise, limits and a plant that is already running.

#include "tests/support/rigs.hpp"

namespace deepcgs::test {
namespace {

class Operation : public OnBackend {
 protected:
  static constexpr std::array kKinds = {Regulariser::causal, Regulariser::projection};

  static ControllerOptions usual(Regulariser regulariser = Regulariser::causal) {
    ControllerOptions options{
        .t_ini = 3, .horizon = 10, .norm = Norm::l2, .solver = tested_settings()};
    options.tuning = {.R = 0.01,
                      .S = 0.05,
                      .lambda_g = 1e3,
                      .u_min = -1.5,
                      .u_max = 1.5,
                      .y_penalty = 1e3,
                      .offset_gain = 0.2};
    options.regulariser = regulariser;
    options.standardise = options.offset_free = true;
    options.estimator = options.bumpless = options.bounded_target = true;
    return options;
  }
  static RigLoop loop_of(const Rig& rig, const ControllerOptions& options) {
    return {rig, Controller({rig.log(150)}, options)};
  }
  /// Runs one step in which the sensor gives exactly `reading`.
  static Step misread(RigLoop& loop, double reading, double set_point) {
    const double noise = std::exchange(loop.rig.noise, 0);
    loop.y[0] = reading;
    loop.run(set_point, 1);
    loop.rig.noise = noise;
    return loop.steps.back();
  }
};

TEST_F(Operation, LostAndWildReadingsAreBridged) {
  for (const Regulariser kind : kKinds) {
    RigLoop loop = loop_of(unstable_rig(), usual(kind));
    loop.load = 0.2;
    for (int turn = 0; turn < 8; ++turn) {
      loop.run(0.7, 4);
      const Step step = misread(loop, std::array{std::nan(""), -9999.0}[turn % 2], 0.7);
      EXPECT_TRUE(step.rejected[0]);
      EXPECT_FALSE(step.fallback);
    }
    EXPECT_LT(loop.settle(0.7, 25), 0.02);
    const double before = loop.u[0];
    EXPECT_TRUE(misread(loop, 1.2, 0.7).rejected[0]);
    EXPECT_NEAR(loop.u[0], before, 0.05);
  }
}

TEST_F(Operation, AStuckSensorIsFlaggedAndWindsNothingUp) {
  RigLoop loop = loop_of(lag_rig(), usual());
  loop.run(0.5, 30);
  for (int k = 0; k < 30; ++k) EXPECT_EQ(misread(loop, 0.49, 0.5).frozen[0], k >= 20) << k;
  EXPECT_NEAR(loop.y[0], 0.5, 0.03);
  loop.run(0.5, 1);
  EXPECT_FALSE(loop.steps.back().frozen[0]);
}

TEST_F(Operation, APlantAtRestUnderALoadIsTakenOverWithoutABump) {
  for (const bool bumpless : {false, true}) {
    ControllerOptions options = usual();
    options.bumpless = bumpless;
    RigLoop loop = loop_of(lag_rig(), options);
    loop.load = 0.6;
    for (int k = 0; k < 100; ++k) loop.y = loop.rig.step(VectorXd::Constant(1, loop.load));
    loop.run(loop.y[0], 1);
    EXPECT_EQ(std::abs(loop.u[0]) < 0.02, bumpless) << loop.u[0];
  }
}

TEST_F(Operation, ALoopRestsOnALimitThatItsSetPointLiesBeyond) {
  for (const Regulariser kind : kKinds) {
    for (const bool condensed : {true, false}) {
      ControllerOptions options = usual(kind);
      options.tuning.y_max = 0.4;
      options.tuning.limit_delay = 4;
      options.solver.active_set = condensed;
      RigLoop loop = loop_of(lag_rig(), options);
      EXPECT_NEAR(loop.run(0.9, 16).tail(4).mean(), -0.5, 0.01);
      const Step& step = loop.steps.back();
      EXPECT_NEAR(step.target_y[0], 0.4, 1e-9);
      // The plant's steady gain is 1.
      EXPECT_NEAR(step.target_u[0], 0.4, 0.02);
      EXPECT_THAT(step.limited, testing::ElementsAre("y_max[0]"));
    }
  }
}

TEST_F(Operation, TheTargetKeepsALinearConstraint) {
  // The rig's steady gain is 1, so each constraint holds both the input and the output at 0.4.
  for (const Constraint& constraint :
       {Constraint{.u = 2, .high = 0.8}, Constraint{.u = 1, .y = 2, .high = 1.2, .penalty = 1e3}}) {
    ControllerOptions options = usual();
    options.tuning.constraints = {constraint};
    RigLoop loop = loop_of(lag_rig(), options);
    loop.run(1, 30);
    EXPECT_NEAR(loop.steps.back().target_u[0], 0.4, 0.02);
    EXPECT_NEAR(loop.steps.back().target_y[0], 0.4, 0.02);
    EXPECT_NEAR(loop.y[0], 0.4, 0.02);
  }
}

TEST_F(Operation, TheNoiseFilterCalmsTheInputAndLeavesNoOffset) {
  for (const Regulariser kind : kKinds) {
    const auto moves_with = [&](double filter_time) {
      ControllerOptions options = usual(kind);
      options.filter_time = filter_time;
      RigLoop loop = loop_of(lag_rig(), options);
      loop.rig.noise = 0.03;
      loop.load = 0.3;
      EXPECT_NEAR(loop.run(0.5, 80).tail(20).mean(), 0, 0.025);
      double moves = 0;
      for (int k = 50; k < 80; ++k) moves += std::abs(loop.steps[k].u[0] - loop.steps[k - 1].u[0]);
      return moves;
    };
    EXPECT_LT(moves_with(10), 0.4 * moves_with(0));
  }
}

}  // namespace
}  // namespace deepcgs::test
