#include <numeric>

#include "kernels/sim/random.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {
namespace {

VectorXd after(const Plant& plant, const Values& state, const Values& input, int steps, double dt) {
  return record(plant, {.samples = steps,
                        .sample_time = dt,
                        .initial_state = state,
                        .u_min = input,
                        .u_max = input})
      .y.bottomRows(1)
      .transpose();
}

TEST(CargoShip, SpeedDecaysExponentially) {
  EXPECT_NEAR(after(builtin_plant("cargo-ship"), {0.0, 0.0, 0.0, 13.5}, 0.0, 1000, 0.1)[3],
              13.5 * std::exp(-100 * 83642 / 17e6), 1e-10);
}

TEST(CargoShip, TurnsAtTheRateThatItsCoefficientsGive) {
  const double rate = 7 / 161.0 * 0.1 * (-3.39 * 0.17 - 0.77 * 1.63) / (0.77 * 1.63 - 0.34 * 3.39);
  EXPECT_NEAR(
      after(builtin_plant("cargo-ship"), {0.0, 0.0, 0.0, 7.0}, {0.1, 7 * 83642.0}, 20000, 1)[1],
      rate, 1e-9);
}

TEST(CargoShip, ThePrintedYawDampingIsUnstableAtLowSpeed) {
  Plant ship = builtin_plant("cargo-ship");
  const auto yaw_rate = [&](double speed) {
    return std::abs(after(ship, {0.0, 1e-6, 0.0, speed}, {0.0, speed * 83642}, 4000, 10)[1]);
  };
  EXPECT_LT(yaw_rate(0.8), 1e-6);
  ship.parameters.back() = 1;
  EXPECT_GT(yaw_rate(0.8), 1e-5);
  EXPECT_LT(yaw_rate(1.1), 1e-6);
}

TEST(Mariner, SettlesOnItsTurningCircle) {
  const Plant ship = builtin_plant("mariner");
  const VectorXd y = after(ship, 0.0, 0.6, 8000, 0.1);
  // The forces are computed here term by term from the table of coefficients. All three must vanish
  // in a steady turn.
  const double u = (std::sqrt(y[3] * y[3] - y[0] * y[0]) - 7.7175) / y[3];
  const double v = y[0] / y[3];
  const double r = y[1] * 160.93 / y[3];
  const double d = -0.6;
  const auto dot = [](std::initializer_list<double> a, std::initializer_list<double> b) {
    return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
  };
  const auto terms = {v,     r,         v * v * v, v * v * r, v * u, r * u, d,    d * d * d,
                      u * d, u * u * d, v * d * d, v * v * d, 1.0,   u,     u * u};
  EXPECT_NEAR(dot({u, u * u, u * u * u, v * v, r * r, r * v, d * d, u * d * d, v * d, u * v * d},
                  {-184, -110, -215, -899, 18, 798, -95, -190, 93, 93}),
              0, 1e-3);
  EXPECT_NEAR(dot(terms, {-1160, -499, -8078, 15356, -1160, -499, 278, -90, 556, 278, -4, 1190, -4,
                          -8, -4}),
              0, 1e-3);
  EXPECT_NEAR(
      dot(terms, {-264, -166, 1636, -5483, -264, -166, -139, 45, -278, -139, 13, -489, 3, 6, 3}), 0,
      1e-3);
  EXPECT_GT(r, 0.1);
  EXPECT_EQ(distance(after(ship, 0.0, 1.0, 300, 0.1), after(ship, 0.0, 2.0, 300, 0.1)), 0);
}

TEST(PhReactor, TrimIsAnEquilibriumAndTheGainPeaksAtNeutral) {
  const Plant reactor = builtin_plant("ph-reactor");
  const auto gain = [&](double ph) {
    VectorXd x(2);
    double u = 0;
    reactor.trim(reactor.parameters.data(), ph, x.data(), &u);
    EXPECT_NEAR(after(reactor, x, u, 500, 2)[0], ph, 1e-9);
    return (after(reactor, x, u + 1e-6, 500, 2)[0] - ph) / 1e-6;
  };
  EXPECT_GT(gain(7), 25 * gain(8.5));
}

TEST(RandomNumbers, AreStandardNormalAndDependOnEveryPartOfTheAddress) {
  using detail::Stream;
  const detail::Random random{7, 3};
  VectorXd values(20000);
  for (int k = 0; k < values.size(); ++k) values[k] = random.normal(Stream::sensor_noise, k, 1);
  EXPECT_NEAR(values.mean(), 0, 0.03);
  EXPECT_NEAR(values.squaredNorm() / 20000, 1, 0.04);
  for (const double other :
       {detail::Random{8, 3}.normal(Stream::sensor_noise, 0, 1),
        detail::Random{7, 4}.normal(Stream::sensor_noise, 0, 1),
        random.normal(Stream::process_noise, 0, 1), random.normal(Stream::sensor_noise, 0, 2)}) {
    EXPECT_NE(other, values[0]);
  }
  // Philox4x32-10 gives 6627e8d5 e169c58d ... for a zero counter and key.
  EXPECT_NEAR(detail::Random{}.uniform(Stream::excitation, 0, 0), 0x6627e8d5e169cp-52, 1e-15);
}

}  // namespace
}  // namespace deepcgs::test
