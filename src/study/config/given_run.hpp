#pragma once

// A closed loop that is given in full, where the runs of a study follow from their numbers.

#include <string_view>

#include "src/study/config/setup.hpp"

namespace deepcgs::detail {

/// The columns that such a run adds to its summary. With `draw` and the drawn values, they hold all
/// that it takes to compute the run again.
inline constexpr std::array kGivenColumns = {"analysis", "noise_moves", "varied", "varied_value"};

struct GivenRun {
  static constexpr std::int64_t kNoNoise = -1;

  std::string analysis;  ///< What it is run for.
  Eigen::RowVectorXd drawn;
  /// The draw whose noise it meets, after the moves.
  std::int64_t draw = kNoNoise;
  std::vector<NoiseMove> moves{};
  /// A key such as actuators.pump.gain that takes another value, or nothing.
  std::string varied{};
  double varied_value = NAN;
  bool recorded = false;

  /// It is the study's own, unless the run has no noise or varies a key. Throws InputError for a
  /// key that is no actuator's.
  std::shared_ptr<const Setup> setting(const std::shared_ptr<const Setup>& own) const;
  /// Those of its values that the setting draws.
  Eigen::RowVectorXd values_for(const Setup& own) const;
  /// It points into the run.
  Random seed(const Setup& own) const;
};

/// Each move is draw:share, with :first:last unless it covers all the samples. Spaces part them.
std::string text_of(std::span<const NoiseMove> moves);
/// Throws InputError for any other text.
std::vector<NoiseMove> moves_in(std::string_view text);

}  // namespace deepcgs::detail
