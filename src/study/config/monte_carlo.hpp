#pragma once

// The [monte_carlo] table: what each run draws afresh, and how.

#include <memory>
#include <optional>

#include "kernels/sim/random.hpp"
#include "src/study/config/draw_file.hpp"
#include "src/study/statistics/law.hpp"

namespace deepcgs::detail {

/// A number that each Monte Carlo run draws afresh.
struct Draw {
  std::string name;
  Stream stream;
  int channel;
  double nominal;
  Law law{};
  /// The draw's column in the file of draws, which then replaces its distribution.
  std::optional<Eigen::Index> column{};

  bool is_dropout() const { return stream == Stream::sensor && name.ends_with(".dropout"); }
};

struct MonteCarloPlan {
  enum Sampling { kRandom, kSobol, kLatinHypercube };

  int runs = 1;
  std::uint64_t seed = 0;
  std::vector<double> sensor_noise;
  std::vector<double> process_noise;
  std::vector<double> data_noise;
  std::vector<Draw> draws;
  Sampling sampling = kRandom;
  std::shared_ptr<const Eigen::MatrixXd> hypercube;  ///< One column for each run.
  std::shared_ptr<const DrawFile> file;
  /// The correlation matrix of the standard normal numbers from which the draws are computed, and
  /// its Cholesky factor. Both are empty if the draws are independent.
  Eigen::MatrixXd correlation;
  Eigen::MatrixXd mixing;

  bool redraws_data() const;
  bool is_correlated(Eigen::Index draw) const {
    return correlation.size() > 0 && (correlation.col(draw).array() != 0).count() > 1;
  }
  /// The seed of one Monte Carlo run, from which its noise and its drawn values follow.
  Random seed_of(int draw) const { return {seed, static_cast<std::uint32_t>(draw)}; }
  /// Returns a value for each of `draws`.
  Eigen::RowVectorXd sample(Random random) const;
  /// Turns independent normal numbers, one for each draw, into correlated ones.
  Eigen::VectorXd correlated(const Eigen::VectorXd& normals) const;
  /// Returns the drawn values for these normal numbers. Values from a file come from its row `row`.
  Eigen::RowVectorXd values_at(const Eigen::VectorXd& normals, Eigen::Index row) const;
};

}  // namespace deepcgs::detail
