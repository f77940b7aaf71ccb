#pragma once

// The switching rules: regions, hysteresis, the blend in time, the blend in a band, and the trend.

#include "kernels/control/layout.hpp"

namespace deepcgs::detail {

/// The values of Trend.
enum Slice { kUp, kHold, kDown, kTrendSlices };

/// The distance of a point on a cell's upper face: any other cell that holds it is nearer.
inline constexpr double kOnUpperFace = 1e-300;
/// So that three samples of 0.1 s last 0.3 s.
inline constexpr double kSampleRounding = 1e-9;

/// Rises from 0 to 1 over [0, 1], with two continuous derivatives.
DEEPCGS_HD inline double smooth_step(double s) {
  s = clamped(s, 0.0, 1.0);
  return s * s * s * (10 + s * (-15 + 6 * s));
}

/// The cell that holds the point, or else the nearest one. A shared face belongs to the upper cell.
template <class Point>
DEEPCGS_HD int locate(const Cells& cells, const Point& point) {
  int nearest = 0;
  double least = kInfinity;
  for (int cell = 0; cell < cells.count; ++cell) {
    double distance = 0;
    for (int k = 0; k < cells.signals; ++k) {
      const int at = cell * cells.signals + k;
      const double value = point(k);
      const double outside =
          (value - clamped(value, cells.lower[at], cells.upper[at])) / cells.span[k];
      distance += value == cells.upper[at] ? kOnUpperFace : outside * outside;
    }
    if (distance < least) {
      least = distance;
      nearest = cell;
    }
  }
  return nearest;
}

/// The region that should serve, given that `current` does: it stays until ρ is past its boundary
/// by more than the hysteresis.
DEEPCGS_HD inline int wanted_region(const Cells& cells, const double* rho, const double* hysteresis,
                                    int current) {
  const int holder = locate(cells, [&](int k) { return rho[k]; });
  if (holder == current) return current;
  const auto drawn_back = [&](int k) {
    const int at = current * cells.signals + k;
    const double inside = clamped(rho[k], cells.lower[at], cells.upper[at]);
    return clamped(inside, rho[k] - hysteresis[k], rho[k] + hysteresis[k]);
  };
  bool touches = true;
  for (int k = 0; k < cells.signals; ++k) {
    const int at = current * cells.signals + k;
    touches = touches && drawn_back(k) >= cells.lower[at] && drawn_back(k) <= cells.upper[at];
  }
  return touches || locate(cells, drawn_back) == current ? current : holder;
}

/// A cell's share of the weights. Across one boundary the two shares are 1 − β and β.
DEEPCGS_HD inline double band_share(const Cells& cells, const double* rho, const double* band,
                                    int cell) {
  double share = 1;
  for (int k = 0; k < cells.signals; ++k) {
    const auto past = [&](double face) {
      if (band[k] == 0) return rho[k] >= face ? 1.0 : 0.0;
      return smooth_step((rho[k] - (face - band[k])) / (2 * band[k]));
    };
    const int at = cell * cells.signals + k;
    share *= past(cells.lower[at]) - past(cells.upper[at]);
  }
  return share;
}

/// The slope is the mean over the window. The threshold moves by `hysteresis` times itself, away
/// from the present trend.
DEEPCGS_HD inline int next_trend(double slope, double threshold, double hysteresis, int present) {
  const auto bar = [&](int trend) {
    return threshold * (present == trend ? 1 - hysteresis : 1 + hysteresis);
  };
  if (slope > bar(kUp)) return kUp;
  return slope < -bar(kDown) ? kDown : kHold;
}

/// The input is (1 − α) times a mixture of regions, plus α times the target's.
struct Switch {
  int home = 0;  ///< The region being left. It is the target when no blend is under way.
  int target = 0;
  int elapsed = 0;  ///< Samples of the blend; it counts down during a reversal.
  int dwell = 0;    ///< Samples for which ρ has been back in the home region.
  bool reversing = false;

  DEEPCGS_HD bool blending() const { return home != target; }
  DEEPCGS_HD int heading() const { return reversing ? home : target; }

  DEEPCGS_HD double alpha(const LoopTuning& tuning) const {
    if (!blending()) return 1;
    return smooth_step(elapsed * tuning[LoopTuning::kSampleTime] / tuning[LoopTuning::kBlendTime]);
  }

  DEEPCGS_HD double share(const LoopTuning& tuning, const double* mixture, int region) const {
    const double a = alpha(tuning);
    return (1 - a) * mixture[region] + (region == target ? a : 0);
  }

  DEEPCGS_HD void settle(int region, double* mixture, int regions) {
    *this = {region, region};
    for (int r = 0; r < regions; ++r) mixture[r] = r == region ? 1 : 0;
  }

  /// Moves on by one sample.
  DEEPCGS_HD void advance(const Cells& cells, const LoopTuning& tuning, const double* rho,
                          double* mixture) {
    const double dt = tuning[LoopTuning::kSampleTime];
    const auto lasted = [&](int samples, LoopTuning::Scalar time) {
      return (samples + kSampleRounding) * dt >= tuning[time];
    };
    const int wanted = wanted_region(cells, rho, tuning.hysteresis(), heading());
    if (blending() && !reversing) {
      dwell = locate(cells, [&](int k) { return rho[k]; }) == home ? dwell + 1 : 0;
      if (dwell > 0 && lasted(dwell - 1, LoopTuning::kReverseDwell)) {
        if (mixture[home] < 1) return take_over(home, tuning, mixture, cells.count);
        reversing = true;
      }
    } else if (reversing && wanted == target) {
      reversing = false;
      dwell = 0;
    }
    if (wanted != target && wanted != home)
      take_over(wanted, tuning, mixture, cells.count);
    else if (blending())
      elapsed += reversing ? -1 : 1;

    if (reversing && elapsed <= 0) settle(home, mixture, cells.count);
    if (blending() && lasted(elapsed, LoopTuning::kBlendTime)) settle(target, mixture, cells.count);
  }

 private:
  /// Blends from the shares as they stand, so that none of them jumps.
  DEEPCGS_HD void take_over(int region, const LoopTuning& tuning, double* mixture, int regions) {
    for (int r = 0; r < regions; ++r) mixture[r] = share(tuning, mixture, r);
    *this = {heading(), region};
  }
};

}  // namespace deepcgs::detail
