#pragma once

#include "deepcgs/plant.hpp"
#include "kernels/base/team.hpp"

namespace deepcgs::detail {

/// Integrates a built-in plant over one sample. A single Runge-Kutta step is accepted if two half
/// steps agree with it to 1% of each state's change. Otherwise the step is halved until two
/// successive results agree to kSubstepError. If they still disagree at kMostSteps steps, the state
/// becomes NaN.
template <int kStates, class Slope>
DEEPCGS_HD void integrate_sample(double* x, double dt, const Slope& slope) {
  constexpr double kOneStepError = 1e-2;
  constexpr double kSubstepError = 1e-5;
  // These floors, one relative to a state's size and one absolute, are added to its change, in case
  // it hardly moves.
  constexpr double kLeastMove = 1e-4;
  constexpr double kLeastAbsoluteMove = 1e-10;
  constexpr int kMostSteps = 1 << 16;
  bool finite = true;
  for (int i = 0; i < kStates; ++i) finite = finite && is_finite(x[i]);
  double coarse[kStates] = {};
  bool agree = false;
  for (int steps = 1; finite && !agree && steps <= kMostSteps; steps *= 2) {
    double fine[kStates];
    for (int i = 0; i < kStates; ++i) fine[i] = x[i];
    for (int k = 0; k < steps; ++k) runge_kutta<kStates>(fine, dt / steps, slope);
    agree = steps > 1;
    for (int i = 0; i < kStates; ++i) {
      const double move = fabs(fine[i] - x[i]) + kLeastMove * fabs(x[i]) + kLeastAbsoluteMove;
      agree =
          agree && fabs(fine[i] - coarse[i]) < (steps == 2 ? kOneStepError : kSubstepError) * move;
    }
    for (int i = 0; i < kStates && !(agree && steps == 2); ++i) coarse[i] = fine[i];
  }
  for (int i = 0; i < kStates; ++i) x[i] = agree ? coarse[i] : NAN;
}

}  // namespace deepcgs::detail
