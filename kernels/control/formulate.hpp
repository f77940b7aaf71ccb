#pragma once

// Writes the DeePC program of one step in the solver's form.

#include "kernels/control/situation.hpp"
#include "kernels/solver/batch.hpp"

namespace deepcgs::detail {

/// Fills `response` from the lifted state, if the method has one, and synchronises.
template <class Team>
DEEPCGS_HD void write_free_response(const Team& team, const ProgramView& program,
                                    const double* u_ini, const double* y_ini, double* response) {
  const Lifting& lifting = program.lifting;
  const Dimensions& d = program.d;
  if (lifting.size == 0) return;
  for (const int i : team.share(d.horizon * d.outputs)) {
    response[i] =
        program.relative[i % d.outputs] != 0 ? y_ini[(d.t_ini - 1) * d.outputs + i % d.outputs] : 0;
  }
  for (int k = 0; k < lifting.size; ++k) {
    const double state = lifting.lift(u_ini, y_ini, k);
    for (const int i : team.share(d.horizon * d.outputs))
      response[i] += lifting.response[Offset{i} * lifting.size + k] * state;
  }
  team.sync();
}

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

    /// This row's share of (z − target)ᵀ W (z − target), apart from zᵀW z.
    template <class Target>
    DEEPCGS_HD void pull(const double* matrix, int size, int channel, const Target& target) {
      for (int other = 0; other < size; ++other) {
        const double entry = matrix[channel * size + other];
        if (entry == 0) continue;
        linear -= 2 * entry * target(other);
        constant += entry * target(other) * target(channel);
      }
    }
  };

  DEEPCGS_HD Formulation(const ProgramView& program, const Situation& situation)
      : program_(program), d_(program.d), at_(program.d), now_(situation) {}

  template <class Team>
  DEEPCGS_HD void write(const Team& team, const Shape& shape, int columns,
                        const Problem& problem) const {
    double constant = 0;
    for (const int i : team.share(shape.rows)) {
      const RowRole role = program_.roles[i];
      const Term term = row_term(role);
      term.store(problem, i);
      constant += term.constant;
      for (int k = 1; k <= shape.bandwidth; ++k) {
        problem.band(k)[i] = i + k < shape.rows ? coupling(role, program_.roles[i + k]) : 0;
      }
    }
    const Term column = column_term();
    for (const int j : team.share(columns))
      (j < now_.free_columns ? Term{} : column).store(problem, shape.rows + j);
    constant = team.sum(constant);
    if (team.leads()) problem.constant() = constant;
  }

  /// What is added to an output's row to give the output.
  DEEPCGS_HD double output_origin(int time, int channel) const {
    if (now_.free_response != nullptr) return now_.free_response[time * d_.outputs + channel];
    return program_.relative[channel] != 0 ? now_.y_ini[(d_.t_ini - 1) * d_.outputs + channel] : 0;
  }

  DEEPCGS_HD Term row_term(RowRole role) const {
    const int c = role.channel;
    switch (role.kind) {
      case RowKind::past_input:
        return mismatch(now_.weights[at_.lambda_u], now_.u_ini[role.time * d_.inputs + c]);
      case RowKind::past_output:
        return mismatch(now_.weights[at_.lambda_y],
                        now_.y_ini[role.time * d_.outputs + c] - output_origin(0, c));
      case RowKind::input:
        return input_term(role);
      case RowKind::output:
        return output_term(role);
      case RowKind::input_rest:
        return square(now_.limits[at_.terminal_weight], 0);
      case RowKind::output_rest:
        return square(now_.limits[at_.terminal_weight],
                      output_origin(d_.horizon - 1, c) - output_origin(role.time, c));
      case RowKind::column_sum:
        return pinned(program_.offset_free ? 0 : 1);
      default:
        return {0, 0, 0, now_.limits[at_.du_min + c], now_.limits[at_.du_max + c]};
    }
  }

 private:
  DEEPCGS_HD static Term square(double lambda, double target) {
    if (is_finite(lambda)) return {-2 * lambda * target, 2 * lambda, lambda * target * target};
    return {0, 0, 0, target, target, lambda};
  }

  /// The square costs nothing at the solution, and keeps the Hessian definite for condense(). It
  /// has no linear part, since the target is no reading.
  DEEPCGS_HD static Term pinned(double target) { return {0, 2, -target * target, target, target}; }

  DEEPCGS_HD Term mismatch(double lambda, double target) const {
    return program_.squared ? square(lambda, target) : Term{0, 0, 0, target, target, lambda};
  }

  DEEPCGS_HD Term column_term() const {
    if (now_.free_response != nullptr) return {};
    const double lambda = now_.weights[at_.lambda_g];
    return program_.regulariser == Regulariser::projection ? square(lambda, 0)
                                                           : mismatch(lambda, 0);
  }

  DEEPCGS_HD bool is_measured(int input) const {
    return d_.framed && program_.measured[input] != 0;
  }

  DEEPCGS_HD Term input_term(RowRole role) const {
    const int c = role.channel;
    if (is_measured(c)) return pinned(now_.expected_input(d_, role.time, c));
    const double* limits = now_.limits;
    Term term{0, coupling(role, role), 0, limits[at_.u_min + c], limits[at_.u_max + c]};
    term.pull(now_.weights + at_.r, d_.inputs, c,
              [&](int k) { return is_measured(k) ? 0 : limits[at_.u_setpoint + k]; });
    if (role.time > 0) return term;
    const double* last = now_.u_ini + Offset{d_.t_ini - 1} * d_.inputs;
    term.pull(now_.weights + at_.s, d_.inputs, c,
              [&](int k) { return is_measured(k) ? 0 : last[k]; });
    // Where the rate limit cannot reach the bounds, the bounds win.
    const double lower = clamped(last[c] + limits[at_.du_min + c], term.lower, term.upper);
    term.upper = clamped(last[c] + limits[at_.du_max + c], term.lower, term.upper);
    term.lower = lower;
    return term;
  }

  DEEPCGS_HD Term output_term(RowRole role) const {
    const int c = role.channel;
    const double* limits = now_.limits;
    const double origin = output_origin(role.time, c);
    Term term{0,
              coupling(role, role),
              0,
              limits[at_.y_min + c] - origin,
              limits[at_.y_max + c] - origin,
              limits[at_.y_penalty + c]};
    term.pull(now_.weights + at_.q, d_.outputs, c,
              [&](int k) { return now_.target(d_, role.time, k) - output_origin(role.time, k); });
    return term;
  }

  /// The entry of W between two rows of the future.
  DEEPCGS_HD double coupling(RowRole a, RowRole b) const {
    if (a.kind != b.kind) return 0;
    if (a.kind == RowKind::output) {
      return a.time == b.time ? 2 * now_.weights[at_.q + a.channel * d_.outputs + b.channel] : 0;
    }
    if (a.kind != RowKind::input || is_measured(a.channel) || is_measured(b.channel)) return 0;
    const int entry = a.channel * d_.inputs + b.channel;
    const double s = now_.weights[at_.s + entry];
    if (a.time == b.time)
      return 2 * (now_.weights[at_.r + entry] + (a.time + 1 < d_.horizon ? 2 * s : s));
    return a.time + 1 == b.time || b.time + 1 == a.time ? -2 * s : 0;
  }

  const ProgramView& program_;
  const Dimensions& d_;
  TuningLayout at_;
  Situation now_;
};

}  // namespace deepcgs::detail
