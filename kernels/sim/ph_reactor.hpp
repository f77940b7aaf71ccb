#pragma once

#include "kernels/sim/substeps.hpp"

namespace deepcgs::detail {

/// A stirred tank in which a flow of base neutralises a flow of acid. The states are the excess of
/// base in mol/l and the probe's reading; the input is the flow of base in l/s. The titration curve
/// makes the gain some thirty times larger at pH 7 than at 5.5 or 8.5.
struct PhReactor {
  static constexpr int kStates = 2;
  static constexpr int kInputs = 1;
  static constexpr int kOutputs = 1;
  static constexpr double kLn10 = 2.302585092994046;

  double volume = 60;
  double acid_flow = 1;
  double concentration = 0.01;  ///< The concentration of both feeds.
  double buffer = 1e-4;         ///< Sets the steepness of the curve at pH 7.
  double probe_lag = 5;

  DEEPCGS_HD void step(double* state, const double* u, double dt) const {
    const double base_flow = larger(u[0], 0.0);
    integrate_sample<kStates>(state, dt, [&](const double* x, double* rate) {
      rate[0] = (base_flow * (concentration - x[0]) - acid_flow * (concentration + x[0])) / volume;
      rate[1] = (7 + asinh(x[0] / (2 * buffer)) / kLn10 - x[1]) / probe_lag;
    });
  }

  DEEPCGS_HD static void output(const double* x, double* y) { y[0] = x[1]; }

  void trim(double ph, double* x, double* u) const {
    x[0] = 2 * buffer * sinh((ph - 7) * kLn10);
    x[1] = ph;
    u[0] = acid_flow * (concentration + x[0]) / (concentration - x[0]);
  }
};

}  // namespace deepcgs::detail
