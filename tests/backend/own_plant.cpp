#include "tests/backend/own_plant.hpp"

namespace deepcgs::test {

struct Drift {
  static constexpr int kStates = 1;
  static constexpr int kInputs = 1;
  static constexpr int kOutputs = 1;
  DEEPCGS_HD void step(double* x, const double* u, double /*dt*/) const {
    x[0] += 0.1 * (u[0] - rate * x[0]);
  }
  DEEPCGS_HD static void output(const double* x, double* y) { y[0] = x[0]; }
  double rate = 0.3;
};

Plant make_own_plant() { return make_plant(Drift{}); }

}  // namespace deepcgs::test
