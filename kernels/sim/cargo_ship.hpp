#pragma once

#include "kernels/sim/substeps.hpp"

namespace deepcgs::detail {

/// The paper's ship. States and outputs are (v, r, ψ, U), and the inputs (δ, τ), in SI units.
struct CargoShip {
  static constexpr int kStates = 4;
  static constexpr int kInputs = 2;
  static constexpr int kOutputs = 4;

  double a11 = -0.77;
  double a12 = -0.34;
  double a21 = -3.39;
  double a22 = -1.63;
  double b1 = 0.17;
  double b2 = -1.63;
  double length = 161;
  double mass = 17e6;
  double surge_drag = 83642;
  /// Non-zero for the paper's U²/l in the yaw damping, where the dimensions call for U/l.
  double printed_yaw_damping = 0;

  DEEPCGS_HD void step(double* state, const double* u, double dt) const {
    integrate_sample<kStates>(state, dt, [&](const double* x, double* rate) {
      const double speed = x[3];
      const double ratio = speed / length;
      const double damping = printed_yaw_damping != 0 ? ratio * speed : ratio;
      rate[0] = ratio * a11 * x[0] + speed * a12 * x[1] + ratio * speed * b1 * u[0];
      rate[1] = ratio / length * a21 * x[0] + damping * a22 * x[1] + ratio * ratio * b2 * u[0];
      rate[2] = x[1];
      rate[3] = (u[1] - surge_drag * speed) / mass;
    });
  }

  DEEPCGS_HD static void output(const double* x, double* y) {
    for (int i = 0; i < kOutputs; ++i) y[i] = x[i];
  }

  /// Writes the state and the inputs for sailing straight ahead at this speed.
  void trim(double speed, double* x, double* u) const {
    x[0] = x[1] = x[2] = u[0] = 0;
    x[3] = speed;
    u[1] = surge_drag * speed;
  }
};

}  // namespace deepcgs::detail
