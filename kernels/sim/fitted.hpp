#pragma once

#include "deepcgs/plant.hpp"
#include "kernels/control/one_step.hpp"
#include "kernels/sim/bracket.hpp"

namespace deepcgs::detail {

/// One-step predictors that are run as a plant, and interpolated between points of one signal.
///
/// The states are the last `order` standardised rows, newest first, and then a shock to each output
/// in units of its noise, which the next step applies and clears. The parameters are the index of
/// the model to use, a factor on the inputs' effect, each channel's mean and deviation, and the
/// points. The coefficients and the noise follow, for each model, point and output.
struct Fitted {
  OneStep step{};
  int points = 1;
  int models = 1;
  /// The interpolation signal. Its index counts the channels, and then the external signals.
  int signal = 0;

  DEEPCGS_HD int states() const { return step.order * step.channels() + step.outputs; }
  DEEPCGS_HD Offset model_size() const { return Offset{points} * step.outputs * (step.size() + 1); }

  DEEPCGS_HD void operator()(const PlantBatch& batch, Offset k) const {
    const int channels = step.channels();
    const double* parameters = batch.parameter_values + k * batch.parameters;
    const double* mean = parameters + 2;
    const double* deviation = mean + channels;
    const double* knots = deviation + channels;
    const double* model =
        knots + points + static_cast<int>(clamped(*parameters, 0.0, models - 1.0)) * model_size();
    const double* u = batch.u + k * batch.inputs;
    double* x = batch.x + k * batch.states;
    double* shocks = x + Offset{step.order} * channels;
    double* y = batch.y + k * batch.outputs;

    const double value =
        signal < channels ? mean[signal] + deviation[signal] * x[signal] : u[signal - step.outputs];
    const Bracket place = bracket(value, knots, points);
    const auto sample = [&](int lag, int c) {
      return lag == 0 ? (u[c] - mean[c]) / deviation[c] : x[(lag - 1) * channels + c];
    };
    const auto acting = [&](int lag, int c) {
      return sample(lag, c) * (c < step.inputs ? parameters[1] : 1);
    };
    for (int c = 0; c < step.outputs; ++c) {
      const auto at = [&](Offset point) {
        const double* own = model + (point * step.outputs + c) * (step.size() + 1);
        return step.predict(own, acting) + own[step.size()] * shocks[c];
      };
      y[c] = place.fraction == 0
                 ? at(place.below)
                 : (1 - place.fraction) * at(place.below) + place.fraction * at(place.above);
      shocks[c] = 0;
    }
    for (int i = step.order * channels - 1; i >= channels; --i) x[i] = x[i - channels];
    for (int c = 0; c < channels; ++c) x[c] = c < step.inputs ? sample(0, c) : y[c - step.inputs];
    for (int c = 0; c < step.outputs; ++c)
      y[c] = mean[step.inputs + c] + deviation[step.inputs + c] * y[c];
  }
};

}  // namespace deepcgs::detail
