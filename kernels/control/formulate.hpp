#pragma once

// Writes the DeePC program of one step in the solver's form.

#include "kernels/control/frame.hpp"
#include "kernels/solver/batch.hpp"

namespace deepcgs::detail {

class Formulation {
 public:
  /// The cost and the bounds of one coordinate.
  struct Term {
    double linear = 0;
    double diagonal = 0;
    double constant = 0;
    double lower = -kInfinity;
    double upper = kInfinity;
    double weight = kInfinity;

    DEEPCGS_HD void store(const Problem& problem, int i) const {
      problem.linear()[i] = linear;
      problem.diagonal()[i] = diagonal;
      problem.lower()[i] = lower;
      problem.upper()[i] = upper;
      problem.weight()[i] = weight;
    }

    /// Adds this row's part of factor · (z − target)ᵀ W (z − target), apart from zᵀW z.
    template <class Target>
    DEEPCGS_HD void pull(const double* matrix, int size, int channel, const Target& target,
                         double factor = 1) {
      for (int other = 0; other < size; ++other) {
        const double entry = factor * matrix[channel * size + other];
        if (entry == 0) continue;
        linear -= 2 * entry * target(other);
        constant += entry * target(other) * target(channel);
      }
    }
  };

  DEEPCGS_HD Formulation(const ControllerModel& model, const Frame& frame)
      : model_(model), d_(model.d), at_(model.d), frame_(frame) {}

  /// Writes the whole problem. `column_weights` may be null.
  template <class Team>
  DEEPCGS_HD void write(const Team& team, const Shape& shape, int columns, const Problem& problem,
                        const double* column_weights = nullptr) const {
    double constant = 0;
    for (const int i : team.indices(shape.rows)) {
      const RowRole role = model_.roles[i];
      const Term term = row_term(role);
      term.store(problem, i);
      constant += term.constant;
      for (int k = 1; k <= shape.bandwidth; ++k) {
        problem.band(k)[i] = i + k < shape.rows ? coupling(role, model_.roles[i + k]) : 0;
      }
    }
    const Term column = column_term(1);
    for (const int j : team.indices(columns)) {
      (j < frame_.free_columns     ? Term{}
       : column_weights == nullptr ? column
                                   : column_term(column_weights[j]))
          .store(problem, shape.rows + j);
    }
    constant = team.sum(constant);
    if (team.leads()) problem.constant() = constant;
  }

  /// Returns the offset to add to an output's row to get the output.
  DEEPCGS_HD double output_origin(int time, int channel) const {
    if (model_.response != FreeResponse::none) return frame_.response[time * d_.outputs + channel];
    return model_.relative[channel] != 0 ? frame_.y_ini[(d_.t_ini - 1) * d_.outputs + channel] : 0;
  }

  /// Returns the offset to add to a constraint's row to get the constrained sum, in the user's
  /// units.
  DEEPCGS_HD double constraint_origin(RowRole role) const {
    const ConstraintLayout& in = at_.in_constraint;
    const double* own = frame_.tuning + at_.constraint(role.channel);
    double sum = 0;
    for (int c = 0; c < d_.inputs; ++c) {
      sum += own[in.u + c] * frame_.origin[c];
      if (role.time == 0)
        sum -= own[in.du + c] * frame_.unit[c] * frame_.u_ini[(d_.t_ini - 1) * d_.inputs + c];
    }
    for (int c = 0; c < d_.outputs; ++c) {
      const int k = d_.inputs + c;
      const double origin = output_origin(role.time, c);
      sum += own[in.y + c] * frame_.to_user(origin, k);
      if (own[in.error + c] != 0)
        sum += own[in.error + c] * frame_.unit[k] *
               (origin - frame_.reference[role.time * d_.outputs + c]);
    }
    return sum;
  }

  /// Returns the offset of the option that sets a planned input's upper bound, or its lower bound.
  /// For the first input, that option may be a rate limit.
  DEEPCGS_HD int binding_option(RowRole role, bool upper) const {
    if (role.time > 0) return upper ? at_.u_max : at_.u_min;
    const double* limits = frame_.tuning + role.channel;
    const int rate = upper ? at_.du_max : at_.du_min;
    const double reach = frame_.u_ini[(d_.t_ini - 1) * d_.inputs + role.channel] + limits[rate];
    return reach <= limits[at_.u_min] ? at_.u_min : reach >= limits[at_.u_max] ? at_.u_max : rate;
  }

  /// A column that is held at zero.
  DEEPCGS_HD static Term removed() { return {0, 0, 0, 0, 0}; }

  DEEPCGS_HD Term row_term(RowRole role) const {
    const int c = role.channel;
    switch (role.kind) {
      case RowKind::past_input:
        return mismatch(past_penalty(at_.lambda_u, at_.u_past_weights + c),
                        frame_.u_ini[role.time * d_.inputs + c]);
      case RowKind::past_output:
        return mismatch(past_penalty(at_.lambda_y, at_.y_past_weights + c),
                        frame_.y_ini[role.time * d_.outputs + c] - output_origin(0, c));
      case RowKind::input:
        return input_term(role);
      case RowKind::output:
        return output_term(role);
      case RowKind::input_rest:
        return square(frame_.tuning[at_.terminal_weight], 0);
      case RowKind::output_rest:
        return square(frame_.tuning[at_.terminal_weight],
                      output_origin(d_.horizon - 1, c) - output_origin(role.time, c));
      case RowKind::column_sum:
        return pinned(model_.offset_free ? 0 : 1);
      case RowKind::constraint:
        return constraint_term(role);
      default:
        return {0, 0, 0, frame_.tuning[at_.du_min + c], frame_.tuning[at_.du_max + c]};
    }
  }

 private:
  DEEPCGS_HD static Term square(double lambda, double target) {
    if (is_finite(lambda)) return {-2 * lambda * target, 2 * lambda, lambda * target * target};
    return {0, 0, 0, target, target, lambda};
  }

  /// Holds a row at `target`. The term z² − target² is zero at the solution, and keeps the Hessian
  /// positive definite for condense(). It has no linear part, so the gradient does not depend on
  /// the target.
  DEEPCGS_HD static Term pinned(double target) { return {0, 2, -target * target, target, target}; }

  DEEPCGS_HD Term mismatch(double lambda, double target) const {
    return model_.squared ? square(lambda, target) : Term{0, 0, 0, target, target, lambda};
  }

  /// Returns the product of two entries of the tuning, where zero times infinity is zero.
  DEEPCGS_HD double past_penalty(int lambda, int factor) const {
    const double* tuning = frame_.tuning;
    return tuning[lambda] == 0 || tuning[factor] == 0 ? 0 : tuning[lambda] * tuning[factor];
  }

  DEEPCGS_HD Term column_term(double factor) const {
    if (factor == kInfinity) return removed();
    const double lambda = factor * frame_.tuning[at_.lambda_g];
    return model_.squared_columns ? square(lambda, 0) : mismatch(lambda, 0);
  }

  DEEPCGS_HD Term constraint_term(RowRole role) const {
    const ConstraintLayout& in = at_.in_constraint;
    const double* own = frame_.tuning + at_.constraint(role.channel);
    if (!in.applies(own, role.time)) return {};
    const double origin = constraint_origin(role);
    return {0,
            0,
            0,
            own[in.low + role.time] - origin,
            own[in.high + role.time] - origin,
            own[in.penalty]};
  }

  DEEPCGS_HD bool is_measured(int input) const { return model_.measured[input] != 0; }

  DEEPCGS_HD Term input_term(RowRole role) const {
    const int c = role.channel;
    if (is_measured(c)) return pinned(frame_.forecast[role.time * d_.inputs + c]);
    const double* limits = frame_.tuning;
    Term term{limits[at_.u_cost + c], coupling(role, role), 0, limits[at_.u_min + c],
              limits[at_.u_max + c]};
    term.pull(frame_.tuning + at_.R, d_.inputs, c,
              [&](int k) { return is_measured(k) ? 0 : limits[at_.u_setpoint + k]; });
    if (role.time > 0) return term;
    const double* last = frame_.u_ini + Offset{d_.t_ini - 1} * d_.inputs;
    term.pull(frame_.tuning + at_.S, d_.inputs, c,
              [&](int k) { return is_measured(k) ? 0 : last[k]; });
    // If the rate limit and the bounds conflict, the bounds take priority.
    const double lower = clamped(last[c] + limits[at_.du_min + c], term.lower, term.upper);
    term.upper = clamped(last[c] + limits[at_.du_max + c], term.lower, term.upper);
    term.lower = lower;
    return term;
  }

  DEEPCGS_HD Term output_term(RowRole role) const {
    const int c = role.channel;
    const double* limits = frame_.tuning;
    const double origin = output_origin(role.time, c);
    Term term{0, coupling(role, role)};
    // The last sample always has its bounds, so that no limit_delay can disable them entirely.
    if (role.time >= smaller(limits[at_.limit_delay + c], d_.horizon - 1.0)) {
      term.lower = limits[at_.y_min + c] - origin;
      term.upper = limits[at_.y_max + c] - origin;
    }
    term.weight = limits[at_.y_penalty + c];
    term.pull(
        frame_.tuning + at_.Q, d_.outputs, c,
        [&](int k) {
          return frame_.reference[role.time * d_.outputs + k] - output_origin(role.time, k);
        },
        frame_.tuning[at_.stage_weights + role.time]);
    return term;
  }

  /// The entry of W between two rows of the future.
  DEEPCGS_HD double coupling(RowRole a, RowRole b) const {
    if (a.kind != b.kind) return 0;
    if (a.kind == RowKind::output) {
      if (a.time != b.time) return 0;
      return 2 * frame_.tuning[at_.stage_weights + a.time] *
             frame_.tuning[at_.Q + a.channel * d_.outputs + b.channel];
    }
    if (a.kind != RowKind::input || is_measured(a.channel) || is_measured(b.channel)) return 0;
    const int entry = a.channel * d_.inputs + b.channel;
    const double s = frame_.tuning[at_.S + entry];
    if (a.time == b.time)
      return 2 * (frame_.tuning[at_.R + entry] + (a.time + 1 < d_.horizon ? 2 * s : s));
    return a.time + 1 == b.time || b.time + 1 == a.time ? -2 * s : 0;
  }

  const ControllerModel& model_;
  const Dimensions& d_;
  TuningLayout at_;
  Frame frame_;
};

}  // namespace deepcgs::detail
