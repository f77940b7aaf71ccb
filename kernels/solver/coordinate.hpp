#pragma once

// The barrier of one coordinate, and its elimination from the Newton system.

#include "kernels/solver/instance.hpp"

namespace deepcgs::detail {

/// weight · distance(x, [lower, upper]).
struct Penalty {
  double lower;
  double upper;
  double weight;

  DEEPCGS_HD Penalty(const Problem& problem, int i)
      : lower(problem.lower()[i]), upper(problem.upper()[i]), weight(problem.weight()[i]) {}
  DEEPCGS_HD bool pinned() const { return lower == upper; }
  DEEPCGS_HD bool soft() const { return weight < kInfinity; }
  DEEPCGS_HD bool absent() const { return lower == -kInfinity && upper == kInfinity; }
  DEEPCGS_HD double distance(double x) const { return larger(0.0, larger(lower - x, x - upper)); }
  /// Returns the bound to which a multiplier of this sign belongs.
  DEEPCGS_HD double bound_for(double multiplier) const { return multiplier > 0 ? upper : lower; }
  DEEPCGS_HD bool has(int pair) const {
    if (pair >= kAbove) return soft();
    return !pinned() && (pair == kLower ? lower > -kInfinity : upper < kInfinity);
  }
};

DEEPCGS_HD inline bool has_pair(const Instance& in, int i, int pair) {
  return in.screen(i) != Screen::out && Penalty(in.scaled(), i).has(pair);
}

DEEPCGS_HD inline double core_of(const Instance& in, const Penalty& penalty, int i) {
  const double x = in[kX][i];
  return penalty.soft() ? x - (in.pair(kSlack, kAbove)[i] - in.pair(kSlack, kBelow)[i]) : x;
}

/// A coordinate's Newton equations, reduced to Δmultiplier = stiffness · Δx + offset.
class Linearisation {
 public:
  /// Aims the complementarity product of each pair at target_mu. `corrected` adds the second-order
  /// term of the last step.
  DEEPCGS_HD Linearisation(const Instance& in, int i, double target_mu, bool corrected)
      : penalty_(in.scaled(), i), delta_(in.progress->dual_regularisation) {
    const double core = core_of(in, penalty_, i);
    const double multiplier = in[kMultiplier][i];
    for (int k = 0; k < kPairs; ++k) {
      if (!penalty_.has(k)) continue;
      const double slack = in.pair(kSlack, k)[i];
      const double dual = in.pair(kDual, k)[i];
      double miss = target_mu - slack * dual;
      if (corrected) miss -= in.pair(kStepSlack, k)[i] * in.pair(kStepDual, k)[i];
      if (k < kAbove) {
        residual_[k] = (k == kLower ? core - penalty_.lower : penalty_.upper - core) - slack;
        const double inverse = 1 / (slack + delta_ * dual);
        gain_[k] = dual * inverse;
        drift_[k] = (miss - dual * residual_[k]) * inverse;
      } else {
        residual_[k] = (penalty_.weight + (k == kAbove ? -multiplier : multiplier)) - dual;
        const double inverse = 1 / dual;
        gain_[k] = slack * inverse;
        drift_[k] = (miss - slack * residual_[k]) * inverse;
      }
    }
    // The stiffnesses of the core and of the excess combine like those of springs in series.
    const bool pinned = penalty_.pinned();
    const double core_stiffness = pinned ? 1 / delta_ : gain_[kLower] + gain_[kUpper];
    const double core_offset =
        pinned ? (core - penalty_.lower) * core_stiffness : drift_[kUpper] - drift_[kLower];
    const double series = 1 / (1 + core_stiffness * (gain_[kAbove] + gain_[kBelow]));
    stiffness_ = core_stiffness * series;
    offset_ = (core_offset - core_stiffness * (drift_[kAbove] - drift_[kBelow])) * series;
  }

  DEEPCGS_HD double stiffness() const { return stiffness_; }
  DEEPCGS_HD double offset() const { return offset_; }

  /// Writes the steps of the pairs that go with these steps of x and of the multiplier.
  DEEPCGS_HD void recover(const Instance& in, int i, double step_x, double step_multiplier) const {
    double step_core = step_x;
    if (penalty_.soft()) {
      const double above = drift_[kAbove] + gain_[kAbove] * step_multiplier;
      const double below = drift_[kBelow] - gain_[kBelow] * step_multiplier;
      in.pair(kStepSlack, kAbove)[i] = above;
      in.pair(kStepSlack, kBelow)[i] = below;
      in.pair(kStepDual, kAbove)[i] = residual_[kAbove] - step_multiplier;
      in.pair(kStepDual, kBelow)[i] = residual_[kBelow] + step_multiplier;
      step_core -= above - below;
    }
    if (penalty_.pinned() || penalty_.absent()) return;
    double lower = drift_[kLower] - gain_[kLower] * step_core;
    double upper = drift_[kUpper] + gain_[kUpper] * step_core;
    // The dual step of the stiffer bound would lose digits, so it is derived from the other bound's
    // step and the multiplier's.
    if (gain_[kLower] > gain_[kUpper]) {
      lower = upper - step_multiplier;
    } else {
      upper = lower + step_multiplier;
    }
    in.pair(kStepDual, kLower)[i] = lower;
    in.pair(kStepDual, kUpper)[i] = upper;
    in.pair(kStepSlack, kLower)[i] = slack_step(kLower, step_core, lower);
    in.pair(kStepSlack, kUpper)[i] = slack_step(kUpper, -step_core, upper);
  }

 private:
  DEEPCGS_HD double slack_step(int pair, double step_distance, double step_dual) const {
    // At a tight bound the distance's rounding error would swamp the slack.
    if (gain_[pair] > 1) step_distance = (drift_[pair] - step_dual) / gain_[pair];
    return step_distance + residual_[pair] + delta_ * step_dual;
  }

  Penalty penalty_;
  double delta_;
  // For a bound, Δdual = drift ∓ gain · Δcore. For an excess, Δslack = drift ± gain · Δmultiplier.
  double gain_[kPairs] = {};
  double drift_[kPairs] = {};
  double residual_[kPairs] = {};
  double stiffness_;
  double offset_;
};

/// Tapia's indicator: a pair's slack goes to zero if the predictor step changes the slack by a
/// larger fraction than it changes the dual. Unlike a comparison of their sizes, this test does not
/// depend on units. The predictor step is used because its two fractions add up to one, whereas a
/// centred step may hardly move a pair.
DEEPCGS_HD inline bool closes_in_on_bound(const Instance& in, int i) {
  const Penalty penalty(in.scaled(), i);
  const auto closes = [&](int k) {
    return penalty.has(k) && fabs(in.pair(kStepSlack, k)[i]) * in.pair(kDual, k)[i] >
                                 fabs(in.pair(kStepDual, k)[i]) * in.pair(kSlack, k)[i];
  };
  return (penalty.pinned() || closes(kLower) || closes(kUpper)) &&
         (!penalty.soft() || (closes(kAbove) && closes(kBelow)));
}

/// Restores the identities that hold by definition, so that rounding cannot build up in them.
DEEPCGS_HD inline void tie_multipliers(const Instance& in, int i) {
  const Penalty penalty(in.scaled(), i);
  if (!penalty.pinned()) {
    in[kMultiplier][i] = (penalty.has(kUpper) ? in.pair(kDual, kUpper)[i] : 0) -
                         (penalty.has(kLower) ? in.pair(kDual, kLower)[i] : 0);
  }
  if (i < in.rows() && in.scaled().diagonal()[i] == 0) {
    in[kY][i] = in.scaled().linear()[i] + in[kMultiplier][i];
  }
}

}  // namespace deepcgs::detail
