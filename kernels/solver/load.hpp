#pragma once

// Checks an instance's data and brings them to equilibrated units.

#include "kernels/solver/coordinate.hpp"

namespace deepcgs::detail {

/// Ends an instance that has no iterate to report.
template <class Team>
DEEPCGS_HD void refuse(const Team& team, const Instance& in, Status status) {
  const double none = kInfinity - kInfinity;
  for (const int i : team.indices(in.size())) {
    in.solution.x()[i] = in.solution.multiplier()[i] = in.solution.y()[i] = none;
  }
  publish(team, in.outcome, Outcome{status, Path::none, 0, 0, none, none, none, none});
  publish(team, in.progress, Progress{});
}

/// Returns the factor that scales the columns' cost to about one. If the columns cost nothing, it
/// scales the rows' typical cost instead.
template <class Team>
DEEPCGS_HD double choose_cost_scale(const Team& team, const Instance& in) {
  const auto cost_of = [&](int i) {
    const double scale = in.matrix.scale[i];
    const double weight =
        i >= in.rows() && is_finite(in.posed.weight()[i]) ? in.posed.weight()[i] : 0;
    return scale *
           larger(larger(fabs(in.posed.linear()[i]), weight), scale * in.posed.diagonal()[i]);
  };
  double cost = 0;
  for (const int i : team.indices(in.rows(), in.size())) {
    cost = larger(cost, cost_of(i));
    if (in.shape.dense_p) {
      cost = larger(cost, in.matrix.p[(i - in.rows()) * Offset{padded(in.shape.columns) + 1}]);
    }
  }
  cost = team.max(cost);
  if (cost == 0) {
    double exponents = 0;
    double count = 0;
    for (const int i : team.indices(in.rows())) {
      if (cost_of(i) == 0) continue;
      exponents += ilogb(cost_of(i));
      count += 1;
    }
    exponents = team.sum(exponents);
    cost = exp2(exponents / larger(team.sum(count), 1.0));
  }
  return 1 / nearest_power_of_two(clamped(cost, 1 / kVast, kVast));
}

/// Fills in.scaled(). Returns false, with the instance ended, if there is nothing to solve.
template <class Team>
DEEPCGS_HD bool load(const Team& team, const Instance& in) {
  const Problem posed = in.posed;
  const Problem scaled = in.scaled();
  const double* scale = in.matrix.scale;
  const double cost_scale = in.linear ? posed.constant() : choose_cost_scale(team, in);
  bool invalid = !is_finite(posed.constant());
  bool crossed = false;
  for (const int i : team.indices(in.size())) {
    Penalty penalty(posed, i);
    const double linear = cost_scale * scale[i] * posed.linear()[i];
    const double diagonal = cost_scale * scale[i] * scale[i] * posed.diagonal()[i];
    invalid = invalid || !is_finite(linear) || !is_finite(diagonal) || diagonal < 0 ||
              !(penalty.weight >= 0 && penalty.lower < kInfinity && penalty.upper > -kInfinity);
    if (penalty.weight == 0 || penalty.absent()) {
      penalty.lower = -kInfinity;
      penalty.upper = penalty.weight = kInfinity;
    }
    crossed = crossed || penalty.lower > penalty.upper;
    const double inverse_scale = 1 / scale[i];
    scaled.linear()[i] = linear;
    scaled.diagonal()[i] = diagonal;
    scaled.lower()[i] = penalty.lower * inverse_scale;
    scaled.upper()[i] = penalty.upper * inverse_scale;
    scaled.weight()[i] = cost_scale * scale[i] * penalty.weight;
    in.set_screen(i, Screen::in);
  }
  for (int k = 1; k <= in.shape.bandwidth; ++k) {
    for (const int i : team.indices(in.rows() - k)) {
      scaled.band(k)[i] = cost_scale * scale[i] * scale[i + k] * posed.band(k)[i];
      invalid = invalid || !is_finite(scaled.band(k)[i]);
    }
  }
  const double fault = team.max(invalid ? 2.0 : static_cast<double>(crossed));
  if (fault > 0) {
    refuse(team, in, fault > 1 ? Status::invalid_data : Status::primal_infeasible);
    return false;
  }
  if (team.leads()) {
    scaled.constant() = cost_scale * posed.constant();
    *in.progress = Progress{};
    in.progress->cost_scale = cost_scale;
  }
  team.sync();
  return true;
}

}  // namespace deepcgs::detail
