#pragma once

// A closed loop whose draw and noise are stated explicitly. An ordinary run of a study derives them
// from its run number.

#include <string_view>

#include "src/study/config/setup.hpp"

namespace deepcgs::detail {

/// The columns that such a run adds to its summary. With `draw` and the drawn values, they hold all
/// that it takes to compute the run again.
inline constexpr std::array kGivenColumns = {"analysis", "noise_moves", "varied", "varied_value"};

struct GivenRun {
  static constexpr std::int64_t kNoNoise = -1;

  std::string analysis;  ///< The analysis that asked for the run.
  Eigen::RowVectorXd drawn;
  /// The draw that supplies the noise, to which `moves` are then applied.
  std::int64_t draw = kNoNoise;
  std::vector<NoiseMove> moves{};
  /// A key, such as actuators.pump.gain, that is set to `varied_value`. Empty if there is none.
  std::string varied{};
  double varied_value = NAN;
  bool recorded = false;

  /// Returns the run's setup, which is `own` unless the run has no noise or varies a key. Throws
  /// InputError if the varied key does not belong to an actuator.
  std::shared_ptr<const Setup> setting(const std::shared_ptr<const Setup>& own) const;
  /// Returns the drawn values, with the varied key replaced, and with no dropouts if the run has no
  /// noise.
  Eigen::RowVectorXd values_for(const Setup& own) const;
  /// Returns the run's random stream. The result points to `moves`, so it must not outlive the run.
  Random seed(const Setup& own) const;
};

/// Writes each move as draw:share, followed by :first:last unless the move covers all the samples.
/// The moves are separated by spaces.
std::string text_of(std::span<const NoiseMove> moves);
/// Parses the output of text_of(). Throws InputError for any other text.
std::vector<NoiseMove> moves_in(std::string_view text);

}  // namespace deepcgs::detail
