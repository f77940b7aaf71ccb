#include "src/study/statistics/points.hpp"

#include <boost/random/sobol.hpp>

#include "kernels/sim/random.hpp"

namespace deepcgs::detail {
namespace {

/// This many bits distinguish more points than a study may have.
constexpr int kScrambledBits = 30;

/// Each bit is flipped or kept by a random choice that depends on all the bits before it. The
/// digits after the last bit are uniformly random.
double scrambled(std::uint32_t bits, const Random& random, int axis) {
  int path = 1;
  double value = 0;
  for (int k = 0; k < kScrambledBits; ++k) {
    const auto bit = static_cast<int>(bits >> (31 - k) & 1U);
    value = 2 * value + (random.uniform(Stream::scrambling, path, axis) < 0.5 ? bit : 1 - bit);
    path = 2 * path + bit;
  }
  const double rest = std::clamp(random.uniform(Stream::scrambling, path, axis), 1e-6, 1 - 1e-6);
  return std::ldexp(value + rest, -kScrambledBits);
}

}  // namespace

Eigen::MatrixXd Sampler::cube(Eigen::Index axes, Eigen::Index count) {
  Eigen::MatrixXd points(axes, count);
  for (double& value : points.reshaped()) value = uniform();
  return points;
}

Eigen::MatrixXd Sampler::latin_hypercube(Eigen::Index axes, Eigen::Index count) {
  Eigen::MatrixXd points = cube(axes, count);
  for (auto axis : points.rowwise()) {
    for (Eigen::Index k = 0; k < count; ++k) {
      axis[k] = (static_cast<double>(k) + axis[k]) / static_cast<double>(count);
      std::swap(axis[k], axis[below(k + 1)]);
    }
  }
  return points;
}

Eigen::VectorXd sobol_point(std::uint64_t seed, Eigen::Index axes, std::uint32_t index) {
  Eigen::VectorXd point(axes);
  if (axes == 0) return point;
  // Boost skips the origin, but the first 2ⁿ points are balanced only if it is included.
  boost::random::sobol_engine<std::uint32_t, 32> engine(axes);
  if (index > 0) engine.seed(index - 1);
  for (int axis = 0; axis < axes; ++axis)
    point[axis] = scrambled(index > 0 ? engine() : 0, {seed}, axis);
  return point;
}

}  // namespace deepcgs::detail
