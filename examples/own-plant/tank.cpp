#include <cmath>
#include <deepcgs/plant.hpp>

/// A conical tank, which responds ever more slowly as it fills.
struct Tank {
  static constexpr int kStates = 1;
  static constexpr int kInputs = 1;
  static constexpr int kOutputs = 1;
  double outflow = 0.3;

  DEEPCGS_HD void step(double* level, const double* inflow, double dt) const {
    deepcgs::runge_kutta<1>(level, dt, [&](const double* h, double* rate) {
      rate[0] = (inflow[0] - outflow * sqrt(fabs(h[0]))) / (1 + h[0] * h[0]);
    });
  }
  DEEPCGS_HD static void output(const double* level, double* y) { y[0] = level[0]; }
};

deepcgs::Plant make_tank() { return deepcgs::make_plant(Tank{}); }
