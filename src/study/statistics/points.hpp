#pragma once

// Seeded points in the unit cube. Where there are several, each is a column.

#include <Eigen/Core>
#include <cstdint>
#include <random>

namespace deepcgs::detail {

class Sampler {
 public:
  /// Each `stream` of a seed is independent of the others.
  Sampler(std::uint64_t seed, std::uint64_t stream)
      : words_{seed >> 32, seed, stream}, engine_(words_) {}

  // The standard's distributions differ between libraries, and its engines do not.
  double uniform() { return std::ldexp(static_cast<double>(engine_() >> 11), -53); }
  Eigen::Index below(Eigen::Index count) { return static_cast<Eigen::Index>(engine_() % count); }
  Eigen::MatrixXd cube(Eigen::Index axes, Eigen::Index count);
  /// One point in each of `count` equal stretches of every axis.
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
