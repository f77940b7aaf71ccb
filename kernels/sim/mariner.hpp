#pragma once

#include "kernels/sim/substeps.hpp"

namespace deepcgs::detail {

/// The nonlinear Mariner model of Chislett and Strøm-Tejsen (1965). The states are the surge
/// deviation, v, r, ψ and the rudder angle; the input is the rudder command; the outputs are
/// (v, r, ψ, U). Hydrodynamic derivatives are non-dimensional, in units of 1e-5.
struct Mariner {
  static constexpr int kStates = 5;
  static constexpr int kInputs = 1;
  static constexpr int kOutputs = 4;
  static constexpr double kDegree = 3.14159265358979323846 / 180;

  double length = 160.93;
  double nominal_speed = 7.7175;
  double rudder_limit = 40 * kDegree;
  double rudder_rate_limit = 5 * kDegree;

  DEEPCGS_HD double speed(const double* x) const { return hypot(nominal_speed + x[0], x[1]); }

  DEEPCGS_HD void step(double* state, const double* input, double dt) const {
    constexpr double kMass = 798;
    constexpr double kMoment = kMass * -0.023;
    constexpr double kM11 = kMass + 42;
    constexpr double kM22 = kMass + 748;
    constexpr double kM23 = kMoment + 9.354;
    constexpr double kM32 = kMoment - 4.646;
    constexpr double kM33 = 39.2 + 43.8;
    constexpr double kDeterminant = kM22 * kM33 - kM23 * kM32;
    const double command = clamped(-input[0], -rudder_limit, rudder_limit);
    integrate_sample<kStates>(state, dt, [&](const double* x, double* rate) {
      const double total = speed(x);
      const double u = x[0] / total;
      const double v = x[1] / total;
      const double r = x[2] * length / total;
      const double d = x[4];
      const double inflow = 1 + u;
      const double surge = u * (-184 + u * (-110 - 215 * u)) - 899 * v * v + 18 * r * r +
                           798 * r * v - 95 * d * d * (1 + 2 * u) + 93 * v * d * inflow;
      const double sway = (-1160 * v - 499 * r) * inflow +
                          v * v * (-8078 * v + 15356 * r + 1190 * d) + d * d * (-90 * d - 4 * v) +
                          (278 * d - 4) * inflow * inflow;
      const double yaw = (-264 * v - 166 * r) * inflow + v * v * (1636 * v - 5483 * r - 489 * d) +
                         d * d * (45 * d + 13 * v) + (-139 * d + 3) * inflow * inflow;
      const double force = total * total / length;
      rate[0] = force * surge / kM11;
      rate[1] = force * (kM33 * sway - kM23 * yaw) / kDeterminant;
      rate[2] = force / length * (kM22 * yaw - kM32 * sway) / kDeterminant;
      rate[3] = x[2];
      rate[4] = clamped(command - d, -rudder_rate_limit, rudder_rate_limit);
    });
  }

  DEEPCGS_HD void output(const double* x, double* y) const {
    for (int i = 0; i < 3; ++i) y[i] = x[i + 1];
    y[3] = speed(x);
  }
};

}  // namespace deepcgs::detail
