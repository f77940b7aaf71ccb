#pragma once

// Seeded random points in the unit cube. A matrix of points has a column for each.

#include <Eigen/Core>
#include <cstdint>
#include <random>

namespace deepcgs::detail {

class Sampler {
 public:
  /// Each `stream` of a seed is independent of the others.
  Sampler(std::uint64_t seed, std::uint64_t stream)
      : words_{seed >> 32, seed, stream}, engine_(words_) {}

  // This uses the engine directly, because the standard distributions differ between C++ libraries.
  double uniform() { return std::ldexp(static_cast<double>(engine_() >> 11), -53); }
  Eigen::Index below(Eigen::Index count) { return static_cast<Eigen::Index>(engine_() % count); }
  Eigen::MatrixXd cube(Eigen::Index axes, Eigen::Index count);
  /// Returns `count` points, one in each of `count` equal intervals of every axis.
  Eigen::MatrixXd latin_hypercube(Eigen::Index axes, Eigen::Index count);

 private:
  std::seed_seq words_;
  std::mt19937_64 engine_;
};

/// Boost.Random has Joe and Kuo's direction numbers for this many axes.
inline constexpr int kMostSobolAxes = 3667;

/// A point of Sobol's sequence, counted from 0, under Owen's scrambling. No coordinate is 0 or 1.
Eigen::VectorXd sobol_point(std::uint64_t seed, Eigen::Index axes, std::uint32_t index);

}  // namespace deepcgs::detail
