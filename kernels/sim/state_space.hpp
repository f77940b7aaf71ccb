#pragma once

#include "deepcgs/plant.hpp"
#include "kernels/base/team.hpp"
#include "kernels/sim/bracket.hpp"

namespace deepcgs::detail {

/// x ← A x + B u and y = C x, with matrices that are interpolated between points of one variable.
/// The parameters are the points, and then A, B and C by rows for each of them.
struct StateSpace {
  static constexpr int kMaxStates = 64;

  int inputs = 0;
  int points = 1;
  /// An index into the states followed by the inputs and the external signals.
  int variable = 0;

  DEEPCGS_HD void operator()(const PlantBatch& batch, Offset k) const {
    const int states = batch.states;
    const double* knots = batch.parameter_values + k * batch.parameters;
    const double* u = batch.u + k * batch.inputs;
    double* x = batch.x + k * states;
    const Offset size = Offset{states} * (states + inputs + batch.outputs);

    const double value = variable < states ? x[variable] : u[variable - states];
    const Bracket place = bracket(value, knots, points);
    const auto row_times = [&](Offset first, const double* vector, int length) {
      const double* low = knots + points + place.below * size + first;
      const double* high = knots + points + place.above * size + first;
      double sum = 0;
      for (int j = 0; j < length; ++j)
        sum += (low[j] + place.fraction * (high[j] - low[j])) * vector[j];
      return sum;
    };

    double next[kMaxStates];
    for (Offset i = 0; i < states; ++i) {
      next[i] = row_times(i * states, x, states) +
                row_times(Offset{states} * states + i * inputs, u, inputs);
    }
    for (int i = 0; i < states; ++i) x[i] = next[i];
    for (Offset i = 0; i < batch.outputs; ++i) {
      batch.y[k * batch.outputs + i] = row_times((states + inputs + i) * states, x, states);
    }
  }
};

}  // namespace deepcgs::detail
