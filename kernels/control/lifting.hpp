#pragma once

// Koopman MPC's lifted state, and the outputs that follow from it with no input.

#include "kernels/base/team.hpp"

namespace deepcgs::detail {

/// A standardised sample of the past window.
struct LiftedVariable {
  int output;  ///< Non-zero for an output, and zero for an input.
  int index;   ///< The sample's index in u_ini or y_ini.
  /// The index of a sample that is subtracted from it. It is negative if there is none.
  int origin;
  double mean;
  double inverse_deviation;

  DEEPCGS_HD double value(const double* u_ini, const double* y_ini) const {
    const double* window = output != 0 ? y_ini : u_ini;
    return (window[index] - (origin < 0 ? 0 : window[origin]) - mean) * inverse_deviation;
  }
};

/// One variable to a power, times another if `partner` is not negative.
struct Monomial {
  int variable;
  int power;
  int partner;
};

struct Lifting {
  /// The number of monomials, which is zero for a controller without a lifted state.
  int size = 0;
  int variable_count = 0;
  const LiftedVariable* variables = nullptr;
  const Monomial* monomials = nullptr;
  /// The matrix from the lifted state to the planned outputs, indexed by time, then channel, then
  /// monomial.
  const double* response = nullptr;

  DEEPCGS_HD double lift(const double* u_ini, const double* y_ini, int k) const {
    const Monomial monomial = monomials[k];
    double value = monomial.partner < 0 ? 1 : variables[monomial.partner].value(u_ini, y_ini);
    for (int power = 0; power < monomial.power; ++power)
      value *= variables[monomial.variable].value(u_ini, y_ini);
    return value;
  }
};

}  // namespace deepcgs::detail
