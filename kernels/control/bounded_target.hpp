#pragma once

// Finds the steady state that respects the bounds; see target_view.hpp. One thread does all of it.

#include "kernels/control/loop.hpp"

namespace deepcgs::detail {

class BoundedTarget {
 public:
  DEEPCGS_HD BoundedTarget(const Loop& loop, int region)
      : loop_(loop),
        d_(loop.d),
        at_(loop.d),
        local_(loop.local(region)),
        aim_(loop.aim(region)),
        space_(aim_.space(at_)),
        given_(loop.inputs(region)),
        problem_(loop.view.targets.problems +
                 Offset{loop.view.targets.problem_of[loop.job(region).state]} * at_.size) {
    given_.shift = given_.reference_range = nullptr;
  }

  /// Writes the region's Aim. The `leading` region also updates the preferred inputs.
  DEEPCGS_HD void find(bool leading) {
    const TuningLayout tuning(d_);
    for (int c = 0; c < d_.outputs; ++c) {
      aim_.reference_range[c] = given_.limits[tuning.y_min + c];
      aim_.reference_range[d_.outputs + c] = given_.limits[tuning.y_max + c];
    }
    write_wishes();
    multiply(ThreadTeam{}, problem_ + at_.gain, at_.rows, at_.rows, at_.wishes, aim_.wishes,
             space_.unconstrained);
    const RowBounds bounds{problem_ + at_.lower, problem_ + at_.upper, problem_ + at_.weight,
                           problem_ + at_.tolerance};
    // With as many set points as inputs, only a bound can change the steady state.
    aim_.header.shifted = (problem_[at_.spare] != 0 || problem_[at_.priced] != 0 ||
                           !lie_within(ThreadTeam{}, space_.unconstrained, bounds, at_.rows)) &&
                          shift(bounds);
    if (leading && problem_[at_.spare] > 0) move_preferences();
  }

  /// Returns which bound limits the steady state of channel k, in the form of LoopState::limited.
  DEEPCGS_HD int side(int k) const {
    return aim_.header.shifted ? clamped(space_.sides[k], -1, 1) : 0;
  }

 private:
  /// A steady state within this many standard deviations of a set point counts as meeting it. So
  /// small a difference comes only from the weights that make the QP strictly convex.
  static constexpr double kMet = 3e-3;
  /// A steady state that lies this many standard deviations from the output, away from the set
  /// point, belongs to an integrator that the inputs cannot hold. Following it would drive the
  /// output away from its set point even faster.
  static constexpr double kRunaway = 2;

  DEEPCGS_HD double set_point(int c) const { return given_.target(d_, d_.horizon - 1, c); }
  DEEPCGS_HD double standard(double value, int k) const {
    return (value - local_.mean(k)) * problem_[at_.inverse_deviation + k];
  }
  DEEPCGS_HD double steady(int k) const {
    return local_.mean(k) + local_.deviation(k) * space_.z[k];
  }

  DEEPCGS_HD void write_wishes() const {
    const double* resting = given_.limits + TuningLayout(d_).u_setpoint;
    for (int c = 0; c < d_.inputs; ++c) {
      aim_.wishes[c] =
          standard(loop_.model.measured[c] != 0 ? given_.expected_input(d_, d_.horizon - 1, c)
                                                : resting[c] + loop_.state.preferred[c],
                   c);
    }
    for (int c = 0; c < d_.outputs; ++c) {
      const int k = d_.inputs + c;
      aim_.wishes[k] =
          standard(loop_.model.tracked[c] != 0 ? set_point(c) : loop_.newest_y()[c], k);
      aim_.wishes[at_.channels + c] = local_.constant(c) + loop_.state.load[c];
    }
    aim_.wishes[at_.wishes - 1] = 1;
  }

  /// Solves the QP, and writes Aim::shift. Returns false if no steady state lies within the inputs'
  /// bounds, or the wishes are not finite.
  DEEPCGS_HD_CALLED bool shift(const RowBounds& bounds) {
    if (aim_.header.problem != problem_) aim_.header = {problem_, {}, false};
    const Compliance compliance{problem_ + at_.compliance, at_.rows, at_.rows,
                                problem_ + at_.inverse_norms};
    if (DualActiveSet<ThreadTeam>({}, compliance, bounds, space_).solve() != Status::solved)
      return false;
    bool saturated = true;
    for (int k = 0; k < at_.channels; ++k) {
      const int held = space_.sides[k];
      if (held == kAtLower || held == kAtUpper)
        space_.z[k] = (held > 0 ? bounds.upper : bounds.lower)[k];
      if (k < d_.inputs && loop_.model.measured[k] == 0 && held == kInside) saturated = false;
    }
    // If all the inputs are on their bounds, there is no trade-off to make. They then reach those
    // bounds soonest if the plan tracks the set points themselves.
    for (int c = 0; c < d_.outputs; ++c) {
      if (loop_.model.tracked[c] != 0) limit_reference(c, !saturated);
    }
    write_shift();
    // A plan that tracks the steady state is not pulled towards the set points beyond it. A price
    // on each input replaces that pull, since otherwise noise would lift an input off its bound at
    // every other step.
    for (int c = 0; c < d_.inputs; ++c)
      aim_.shift[at_.channels + c] = saturated ? 0 : -force_on(c) * problem_[at_.price_factor + c];
    return true;
  }

  /// Returns the total multiplier on an input, from its own bounds and from the hard constraints on
  /// inputs alone.
  DEEPCGS_HD double force_on(int c) const {
    const int constraints = at_.rows - at_.channels;
    double force = space_.multipliers[c];
    for (int k = 0; k < constraints; ++k) {
      const int row = at_.channels + k;
      if (!is_finite(problem_[at_.weight + row]))
        force += space_.multipliers[row] * problem_[at_.coefficients + c * constraints + k];
    }
    return force;
  }

  /// Writes the difference between the bounded and the unbounded steady state. To save work, the
  /// wishes are overwritten with the values that LocalModel::steady_state() would read.
  DEEPCGS_HD void write_shift() {
    given_.reference_range = aim_.reference_range;
    for (int c = 0; c < d_.inputs; ++c) {
      if (loop_.model.measured[c] == 0)
        aim_.wishes[c] = standard(given_.limits[TuningLayout(d_).u_setpoint + c], c);
    }
    for (int c = 0; c < d_.outputs; ++c)
      aim_.wishes[d_.inputs + c] =
          loop_.model.tracked[c] != 0 ? standard(set_point(c), d_.inputs + c) : 0;
    for (int k = 0; k < at_.channels; ++k) {
      const double unbounded =
          dot_product(ThreadTeam{}, local_.steady_row(k), aim_.wishes, at_.wishes - 1);
      aim_.shift[k] = local_.deviation(k) * (space_.z[k] - unbounded);
    }
  }

  /// Clips the reference of output c at the steady state, if the plan `follows` the steady state.
  DEEPCGS_HD void limit_reference(int c, bool follows) const {
    const int k = d_.inputs + c;
    const double shortfall = aim_.wishes[k] - space_.z[k];
    if (fabs(shortfall) < kMet) {
      if (space_.sides[k] == kInside) space_.z[k] = aim_.wishes[k];
      return;
    }
    const double back = standard(loop_.newest_y()[c], k) - space_.z[k];
    if (!follows || (shortfall > 0 ? back : -back) > kRunaway) return;
    double& least = aim_.reference_range[c];
    double& most = aim_.reference_range[d_.outputs + c];
    least = shortfall > 0 ? smaller(least, steady(k)) : steady(k);
    most = shortfall > 0 ? steady(k) : larger(most, steady(k));
  }

  /// If the inputs have a price, or the outputs have only bounds and no set points, the preferred
  /// inputs move to the present steady state. A price then moves them further at every step,
  /// however small the saving. With set points, they also decay towards u_setpoint.
  DEEPCGS_HD void move_preferences() const {
    bool has_set_points = false;
    for (int c = 0; c < d_.outputs; ++c) has_set_points |= loop_.model.tracked[c] != 0;
    const double* resting = given_.limits + TuningLayout(d_).u_setpoint;
    const bool stays = aim_.header.shifted && (problem_[at_.priced] != 0 || !has_set_points);
    for (int c = 0; c < d_.inputs; ++c) {
      double& preferred = loop_.state.preferred[c];
      if (stays) preferred = steady(c) - resting[c];
      if (has_set_points) preferred -= preferred / d_.horizon;
    }
  }

  const Loop& loop_;
  const Dimensions& d_;
  TargetLayout at_;
  LocalModel local_;
  Aim aim_;
  ActiveSpace space_;
  StepInputs given_;
  const double* problem_;
};

}  // namespace deepcgs::detail
