#pragma once

// The switching rules: regions, hysteresis, the blend of inputs over time, the blend of weights in
// a band around each boundary, and the trend.

#include "kernels/control/layout.hpp"

namespace deepcgs::detail {

/// The values of Trend.
enum Slice { kUp, kHold, kDown, kTrendSlices };

/// The squared distance given to a point on a cell's upper face, so that any other cell that holds
/// the point is nearer.
inline constexpr double kOnUpperFace = 1e-300;
/// A fraction of a sample that is added for rounding, so that three samples of 0.1 s last 0.3 s.
inline constexpr double kSampleRounding = 1e-9;
/// A difference of shares below this is rounding error.
inline constexpr double kShareRounding = 1e-12;

/// The slope of smooth_step() at ½.
inline constexpr double kSteepestStep = 1.875;

/// Rises from 0 to 1 over [0, 1], with two continuous derivatives.
DEEPCGS_HD inline double smooth_step(double s) {
  s = clamped(s, 0.0, 1.0);
  return s * s * s * (10 + s * (-15 + 6 * s));
}

/// The square of the distance from a point to a cell.
template <class Point>
DEEPCGS_HD double squared_distance(const Cells& cells, int cell, const Point& point) {
  double distance = 0;
  for (int k = 0; k < cells.signals; ++k) {
    const int at = cell * cells.signals + k;
    const double value = point(k);
    const double outside =
        (value - clamped(value, cells.lower[at], cells.upper[at])) / cells.span[k];
    distance += value == cells.upper[at] ? kOnUpperFace : outside * outside;
  }
  return distance;
}

/// The region that holds the point, or else the nearest. A shared face belongs to the upper cell.
template <class Point>
DEEPCGS_HD int locate(const Cells& cells, const Point& point) {
  int nearest = 0;
  double least = kInfinity;
  for (int cell = 0; cell < cells.count; ++cell) {
    if (const double distance = squared_distance(cells, cell, point); distance < least) {
      least = distance;
      nearest = cells.regions[cell];
    }
  }
  return nearest;
}

/// Returns the region that should be active, given that `current` is. The current region stays
/// active until ρ is past its boundary by more than the hysteresis.
DEEPCGS_HD inline int wanted_region(const Cells& cells, const double* rho, const double* hysteresis,
                                    int current) {
  const int holder = locate(cells, [&](int k) { return rho[k]; });
  for (int cell = 0; holder != current && cell < cells.count; ++cell) {
    if (cells.regions[cell] != current) continue;
    const auto drawn_back = [&](int k) {
      const int at = cell * cells.signals + k;
      const double inside = clamped(rho[k], cells.lower[at], cells.upper[at]);
      return clamped(inside, rho[k] - hysteresis[k], rho[k] + hysteresis[k]);
    };
    bool touches = true;
    for (int k = 0; k < cells.signals; ++k) {
      const int at = cell * cells.signals + k;
      touches = touches && drawn_back(k) >= cells.lower[at] && drawn_back(k) <= cells.upper[at];
    }
    if (touches || locate(cells, drawn_back) == current) return current;
  }
  return holder;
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

/// Distributes the share that belongs to no cell. Outside the cells the nearest one is used, so the
/// two nearest cells get 1 − β and β of this share across the line that is equally far from both.
DEEPCGS_HD inline void share_out_gap(const Cells& cells, const double* rho, const double* band,
                                     double gap, double* shares) {
  double width = 0;
  for (int k = 0; k < cells.signals; ++k) width = larger(width, band[k] / cells.span[k]);
  if (width == 0) return;
  const auto distance = [&](int cell) {
    return sqrt(squared_distance(cells, cell, [&](int k) { return rho[k]; }));
  };
  double nearest = kInfinity;
  double second = kInfinity;
  for (int cell = 0; cell < cells.count; ++cell) {
    second = smaller(second, larger(nearest, distance(cell)));
    nearest = smaller(nearest, distance(cell));
  }
  const auto claim = [&](int cell) {
    const double own = distance(cell);
    return smooth_step(0.5 + ((own == nearest ? second : nearest) - own) / (2 * width));
  };
  double total = 0;
  for (int cell = 0; cell < cells.count; ++cell) total += claim(cell);
  for (int cell = 0; total > 0 && cell < cells.count; ++cell)
    shares[cells.regions[cell]] += gap * claim(cell) / total;
}

/// Each region's share of the weights.
DEEPCGS_HD inline void write_band_shares(const Cells& cells, const double* rho, const double* band,
                                         int regions, double* shares) {
  for (int region = 0; region < regions; ++region) shares[region] = 0;
  double gap = 1;
  for (int cell = 0; cell < cells.count; ++cell) {
    const double share = band_share(cells, rho, band, cell);
    shares[cells.regions[cell]] += share;
    gap -= share;
  }
  if (cells.has_gaps && gap > kShareRounding) share_out_gap(cells, rho, band, gap, shares);
}

/// Returns the trend for `slope`, the mean slope over the window. Each threshold moves by the
/// fraction `hysteresis`, in the direction that favours the present trend.
DEEPCGS_HD inline int next_trend(double slope, double threshold, double hysteresis, int present) {
  const auto bar = [&](int trend) {
    return threshold * (present == trend ? 1 - hysteresis : 1 + hysteresis);
  };
  if (slope > bar(kUp)) return kUp;
  return slope < -bar(kDown) ? kDown : kHold;
}

/// The regions that are being left. Both arrays are indexed by region. A region's share of the
/// input is weight · (1 − φ(s)), where φ is smooth_step() and s is (Switch::elapsed + lead) samples
/// divided by the blend time.
struct Mixture {
  double* weights;
  double* leads;  ///< Above zero for a region that an earlier switch was already blending out.
};

/// The state of a switch between regions. The target region gets the share of the input that the
/// Mixture has given up.
struct Switch {
  int home = 0;  ///< The region being left. It equals `target` when no blend is under way.
  int target = 0;
  int elapsed = 0;  ///< The samples since the blend began. It counts down during a reversal.
  int dwell = 0;    ///< Samples for which ρ has been back in the home region.
  bool reversing = false;

  DEEPCGS_HD bool blending() const { return home != target; }
  DEEPCGS_HD int heading() const { return reversing ? home : target; }

  DEEPCGS_HD double alpha(const LoopTuning& tuning, double lead = 0) const {
    if (!blending()) return 1;
    return smooth_step((elapsed + lead) * tuning[LoopTuning::kSampleTime] /
                       tuning[LoopTuning::kBlendTime]);
  }

  DEEPCGS_HD double share(const LoopTuning& tuning, const Mixture& mixture, int region) const {
    if (!blending()) return region == target ? 1 : 0;
    const auto kept = [&](int r) {
      return (1 - alpha(tuning, mixture.leads[r])) * mixture.weights[r];
    };
    if (region != target) return kept(region);
    double rest = 1;
    for (int r = 0; r < tuning.d.regions; ++r) {
      if (r != target && mixture.weights[r] != 0) rest -= kept(r);
    }
    return larger(rest, 0.0);
  }

  DEEPCGS_HD void settle(int region, const Mixture& mixture, int regions) {
    *this = {region, region};
    for (int r = 0; r < regions; ++r) {
      mixture.weights[r] = r == region ? 1 : 0;
      mixture.leads[r] = 0;
    }
  }

  /// Advances the switch by one sample.
  DEEPCGS_HD void advance(const Cells& cells, const LoopTuning& tuning, const double* rho,
                          const Mixture& mixture) {
    const int regions = tuning.d.regions;
    const auto lasted = [&](double samples, LoopTuning::Scalar time) {
      return (samples + kSampleRounding) * tuning[LoopTuning::kSampleTime] >= tuning[time];
    };
    int wanted = wanted_region(cells, rho, tuning.hysteresis(), heading());
    bool taken_over = wanted != target && wanted != home;
    if (blending() && !reversing) {
      dwell = locate(cells, [&](int k) { return rho[k]; }) == home ? dwell + 1 : 0;
      if (dwell > 0 && lasted(dwell - 1, LoopTuning::kReverseDwell)) {
        // Only a blend between two regions can run backwards.
        wanted = home;
        reversing = mixture.weights[home] >= 1;
        taken_over = !reversing;
      }
    } else if (reversing && wanted == target) {
      reversing = false;
      dwell = 0;
    }
    if (taken_over)
      take_over(wanted, tuning, mixture);
    else if (reversing)
      --elapsed;
    else if (blending())
      move_on(tuning, mixture);

    if (reversing && elapsed <= 0) settle(home, mixture, regions);
    if (blending() && lasted(elapsed, LoopTuning::kBlendTime)) settle(target, mixture, regions);
    for (int r = 0; blending() && r < regions; ++r) {
      if (lasted(elapsed + mixture.leads[r], LoopTuning::kBlendTime))
        mixture.weights[r] = mixture.leads[r] = 0;
    }
  }

 private:
  /// Advances the blends, the oldest first. The newer blends wait if the target's share would
  /// otherwise rise more steeply than in a single blend.
  DEEPCGS_HD void move_on(const LoopTuning& tuning, const Mixture& mixture) {
    const int regions = tuning.d.regions;
    const auto gain_from = [&](double least_lead) {
      double gain = 0;
      for (int r = 0; r < regions; ++r) {
        const double lead = mixture.leads[r];
        if (r != target && mixture.weights[r] != 0 && lead >= least_lead)
          gain += mixture.weights[r] * (alpha(tuning, lead + 1) - alpha(tuning, lead));
      }
      return gain;
    };
    const double most = kShareRounding + kSteepestStep * tuning[LoopTuning::kSampleTime] /
                                             tuning[LoopTuning::kBlendTime];
    if (gain_from(0) <= most) {
      ++elapsed;
      return;
    }
    double waiting = 0;
    for (int r = 0; r < regions; ++r) {
      if (mixture.leads[r] > waiting && gain_from(mixture.leads[r]) > most)
        waiting = mixture.leads[r];
    }
    for (int r = 0; r < regions; ++r) mixture.leads[r] += mixture.leads[r] > waiting ? 1 : 0;
  }

  /// Starts a switch to `region` from the present shares, so that none of them jumps. φ is flat at
  /// its start, so a region whose blend restarted at every switch could keep its share for ever.
  /// Only a blend between two regions therefore restarts, and any other runs on to its end.
  DEEPCGS_HD void take_over(int region, const LoopTuning& tuning, const Mixture& mixture) {
    const bool anew = mixture.weights[home] >= 1;
    const double gained = share(tuning, mixture, target);
    mixture.weights[region] = 0;
    if (!anew) move_on(tuning, mixture);
    for (int r = 0; r < tuning.d.regions; ++r) {
      if (r == target || mixture.weights[r] == 0) continue;
      if (anew) mixture.weights[r] = share(tuning, mixture, r);
      mixture.leads[r] = anew ? 0 : mixture.leads[r] + elapsed;
    }
    mixture.weights[target] = gained;
    mixture.leads[target] = mixture.leads[region] = 0;
    *this = {heading(), region};
  }
};

}  // namespace deepcgs::detail
