// Compares fast loops with exact ones.

#include <set>

#include "deepcgs/study.hpp"
#include "src/control/controller_state.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {

namespace {

class Fast : public OnBackend {
 protected:
  Fast() {
    problem.options.solver = tested_settings();
    problem.options.solver.accuracy = Accuracy::fast;
  }

  /// Runs a noisy fast loop, and an exact controller on the same measurements. Returns the mean
  /// difference of their inputs.
  double shadowed(const Schedule& schedule = {}) {
    Controller fast(problem.records, problem.options, schedule);
    ControllerOptions options = problem.options;
    options.solver = {};
    Controller exact(problem.records, options, schedule);
    const Tuning& limits = fast.tuning();
    VectorXd u = VectorXd::Zero(2);
    double difference = 0;
    int split = 0;
    const int steps = std::max(cases(40), 6);
    for (int k = 0; k < steps; ++k) {
      const VectorXd y = problem.plant.step(u) + 0.01 * problem.dice.matrix(2, 1);
      const MatrixXd reference = MatrixXd::Constant(1, 2, amplitude * std::sin(0.2 * k));
      const VectorXd signal = VectorXd::Constant(1, 2.0 * k / steps - 1);
      const Step step = fast.step(u, y, reference, signal);
      split += step.path == Path::splitting ? 1 : 0;
      EXPECT_TRUE(step.status == Status::inaccurate ||
                  (step.status == Status::solved && step.path == Path::interior_point))
          << k;
      EXPECT_FALSE(step.fallback);
      EXPECT_LE(step.u.maxCoeff(), limits.u_max.matrix().maxCoeff());
      EXPECT_LE((step.u - u).maxCoeff(), limits.du_max.matrix().maxCoeff() + 1e-15);
      difference += distance(step.u, exact.step(u, y, reference, signal).u);
      u = step.u;
    }
    EXPECT_GE(split, least_split * steps);
    return difference / steps;
  }

  SmallProblem problem{4};
  double amplitude = 0.4;
  double least_split = 0.8;  ///< The fraction of the steps that the splitting must solve.
  /// One percent of the inputs' range.
  static constexpr double kClose = 0.016;
};

TEST_F(Fast, FollowsTheExactLoop) { EXPECT_LT(shadowed(), kClose); }

// With an unreachable reference, the optimum exploits the noise in the data with a very large g,
// and the splitting converges to it slowly.
TEST_F(Fast, StaysAccurateWhenTheReferenceIsOutOfReach) {
  amplitude = 1;
  least_split = 0.25;
  EXPECT_LT(shadowed(), kClose);
}

TEST_F(Fast, KeepsRateLimitsAndSoftAndHardOutputBounds) {
  Tuning& tuning = problem.options.tuning;
  tuning.du_min = -0.1;
  tuning.du_max = 0.1;
  tuning.y_max = {0.1, 0.3};
  tuning.y_penalty = {2, kInfinity};
  EXPECT_LT(shadowed(), kClose);
}

TEST_F(Fast, TakesWeightsThatCoupleTheChannels) {
  problem.options.tuning.Q = Eigen::Matrix2d{{2, 1}, {1, 3}};
  problem.options.tuning.S = Eigen::Matrix2d{{1, -0.5}, {-0.5, 2}};
  EXPECT_LT(shadowed(), kClose);
}

TEST_F(Fast, BlendsInputsAndUnlikeWeightsAcrossABand) {
  problem.records.push_back(problem.plant.excite(problem.dice, 60));
  problem.records[1].y += 0.01 * problem.dice.matrix(60, 2);
  problem.records[0].region = 0;
  problem.records[1].region = 1;
  Tuning upper = problem.options.tuning;
  upper.Q = Eigen::Matrix2d{{10, 2}, {2, 1}};
  upper.S = 3.0;
  upper.lambda_g *= 3;
  EXPECT_LT(shadowed({.signals = {{0, true}},
                      .regions = {{-1.0, 0.0}, {0.0, 1.0, upper}},
                      .band = 0.7,
                      .blend_time = 3}),
            kClose);
}

TEST_F(Fast, ServesWhatCondensingDoesNot) {
  problem.options.norm = Norm::l2;
  problem.options.tuning.lambda_u = kInfinity;
  EXPECT_LT(shadowed(), kClose);
  problem.options.method = Method::koopman;
  problem.options.koopman = {.degree = 1, .delays = 1};
  EXPECT_LT(shadowed(), kClose);
}

TEST_F(Fast, LeavesTheVerdictOnBadStepsToTheExactPath) {
  problem.options.t_ini = 2;
  problem.options.horizon = 3;
  Controller controller(problem.records, problem.options);
  const VectorXd zero = VectorXd::Zero(2);
  const MatrixXd reference = MatrixXd::Constant(1, 2, 0.1);
  const Step lost = controller.step(zero, VectorXd::Constant(2, NAN), reference);
  EXPECT_EQ(lost.status, Status::invalid_data);
  EXPECT_TRUE(lost.fallback && lost.u.allFinite());
  controller.step(zero, zero, reference);
  EXPECT_EQ(controller.step(zero, zero, reference).path, Path::splitting);

  Tuning impossible = problem.options.tuning;
  impossible.u_min = 0.5;
  impossible.du_max = -1.0;
  controller.set_tuning(impossible);
  const Step step = controller.step(zero, zero, reference);
  EXPECT_EQ(step.status, Status::primal_infeasible);
  EXPECT_EQ(step.path, Path::interior_point);
  EXPECT_TRUE(step.fallback);
}

TEST_F(Fast, ADeadlineStillLeavesAPlan) {
  problem.options.solver.time_limit = 1e-9;
  Controller controller(problem.records, problem.options);
  const Query query = problem.query();
  const auto step = [&](Controller& own) {
    return own.step(query.u_ini.row(0), query.y_ini.row(0), query.reference);
  };
  const Step first = step(controller);
  EXPECT_EQ(first.status, Status::time_limit);
  EXPECT_EQ(first.path, Path::splitting);
  EXPECT_FALSE(first.fallback);
  // Each step resumes the iteration of the last one, so repeated steps on the same measurements
  // reach the optimum.
  for (int k = 0; k < 40; ++k) step(controller);
  problem.options.solver = {};
  Controller exact(problem.records, problem.options);
  EXPECT_LT(distance(step(controller).u, step(exact).u), kClose);
}

TEST_F(Fast, LoopsWithUnlikeWeightsShareABatch) {
  const Eigen::Vector3d weights(1, 30, 1);
  const VectorXd signal = problem.dice.matrix(100, 1);
  const auto inputs = [&](const SolverSettings& settings) {
    const Controller controller(problem.records, problem.options);
    const detail::ControllerState& state = detail::ControllerState::of(controller);
    const detail::Dimensions& d = state.bank->d;
    std::vector<double> tunings;
    for (const double q : weights) {
      std::vector<double> own = state.flat_tuning;
      own[detail::LoopTuning{own.data(), d}.region(0) - own.data() + detail::TuningLayout(d).Q] *=
          q;
      tunings.insert(tunings.end(), own.begin(), own.end());
    }
    const auto batch = state.program->make_loops(*state.backend, settings, 3, false);
    batch->set_tunings(tunings, {});
    const detail::Buffer<double> readings(*state.backend, {signal.data(), 100});
    const detail::Buffer<double> result(*state.backend, 6);
    const detail::Buffer<detail::StepReport> reports(*state.backend, 3);
    for (int step = -2; step <= 0; ++step) {
      const int first = 6 * (step + 2);
      result.write({signal.data() + first, 6});
      batch->step({.u = result.data(),
                   .y = readings.data() + 30 + first,
                   .reports = reports.data(),
                   .reference = readings.data() + 60,
                   .step = step},
                  3);
    }
    return VectorXd(VectorXd::Map(result.to_vector().data(), 6));
  };
  EXPECT_LT(distance(inputs(problem.options.solver), inputs(tested_settings())), kClose);
}

// The noise is large on purpose. With so few data and less noise, rounding in single precision
// would decide which steps the splitting solves.
TEST_F(Fast, NoisyShipsThatSwitchAtDifferentTimesMatchTheCpu) {
  const Scratch scratch;
  const auto run = [&](const std::string& name, BackendKind backend, int threads) {
    run_study(example("coast.toml"),
              {.out = scratch / name,
               .overrides = {"controller.accuracy=fast", "controller.t_ini=3",
                             "controller.horizon=8", "data.samples=60", "data.noise=1e-3",
                             "schedule.blend_time=0.3", "schedule.hysteresis=0",
                             "scenario.duration=1.3", "scenario.operating_point=11.54",
                             "monte_carlo.runs=4", "monte_carlo.sensor_noise.psi=1e-3",
                             "monte_carlo.initial_state.U={min=11.5, max=11.6}"},
               .backend = backend,
               .threads = threads});
  };
  run("cpu", BackendKind::cpu, 1);
  run("tested", tested_settings().backend, 3);
  std::set<double> steps_in_first_region;
  for (const std::string file : {"0.csv", "1.csv", "2.csv", "3.csv"}) {
    const auto on = [&](const char* name, const char* key) {
      return column(scratch / name / "trajectories" / file, key);
    };
    // On the CPU, a loop's result does not depend on the number of threads or on the other loops.
    EXPECT_LE(distance(on("tested", "delta"), on("cpu", "delta")),
              tested_settings().backend == BackendKind::cpu
                  ? 0
                  : 0.02 * on("cpu", "delta").cwiseAbs().maxCoeff());
    EXPECT_EQ(distance(on("tested", "region"), on("cpu", "region")), 0);
    EXPECT_LT(on("tested", "exact").mean(), 0.3);
    steps_in_first_region.insert(on("cpu", "region").sum());
  }
  EXPECT_GT(steps_in_first_region.size(), 1);
}

}  // namespace

}  // namespace deepcgs::test
