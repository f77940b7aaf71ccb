#pragma once

// The rules by which a condensed solve moves rows on and off their bounds.

#include <cstdint>

#include "kernels/solver/stop_test.hpp"

namespace deepcgs::detail {

/// Moving every misplaced row at once usually settles in a round or two, but it can cycle. After
/// this many rounds without gain, one row moves at a time, by Murty's rule.
inline constexpr int kBlockRounds = 3;
/// Rounds allowed beyond one for each row. After that the general paths are quicker.
inline constexpr int kSpareRounds = 20;
/// A row depends on the active ones if they leave it less than this fraction of its compliance.
inline constexpr double kLeastSchurFraction = 1e-11;
/// A row changes sides once it is misplaced by this fraction of its tolerance.
inline constexpr double kMoveFraction = 0.1;
/// Pivots are cheap, so this fraction of a row's scale is kept however loose the tolerances are.
inline constexpr double kLoosestError = 1e-8;

/// Where a row is. Beyond a soft bound, its multiplier is the bound's weight.
enum class RowSide : std::int8_t { below = -2, at_lower, free, at_upper, above };

DEEPCGS_HD inline bool is_at_bound(RowSide side) {
  return side == RowSide::at_lower || side == RowSide::at_upper;
}

DEEPCGS_HD inline double multiplier_on(RowSide side, double at_bound, double weight) {
  if (side == RowSide::free) return 0;
  return is_at_bound(side) ? at_bound : side == RowSide::above ? weight : -weight;
}

DEEPCGS_HD inline double allowed_error(const StopTest& test, double scale) {
  return smaller(test.tolerance(scale), kLoosestError * scale);
}

struct PlacedRow {
  RowSide side;
  double z;
  double multiplier;
  double lower;
  double upper;
  double weight;
  double compliance;  ///< To its own multiplier.

  /// Its own, or the next one along.
  DEEPCGS_HD RowSide better_side(double tolerance) const {
    if (side == RowSide::free)
      return z > upper + tolerance   ? RowSide::at_upper
             : z < lower - tolerance ? RowSide::at_lower
                                     : side;
    if (side == RowSide::above) return z < upper - tolerance ? RowSide::at_upper : side;
    if (side == RowSide::below) return z > lower + tolerance ? RowSide::at_lower : side;
    if (lower == upper && !is_finite(weight)) return side;
    // A multiplier is judged by how far it moves its own row.
    const double force = static_cast<int>(side) * multiplier;
    const double slack = tolerance / compliance;
    if (force < -slack) return RowSide::free;
    return force > weight + slack ? static_cast<RowSide>(2 * static_cast<int>(side)) : side;
  }
};

}  // namespace deepcgs::detail
