#pragma once

#include "kernels/base/team.hpp"

namespace deepcgs::detail {

/// The layout of a one-step predictor's coefficients for one output: a constant, the inputs of the
/// same row, and then whole earlier rows, the newest first. Channels are inputs, then outputs.
struct OneStep {
  int inputs;
  int outputs;
  int order;

  DEEPCGS_HD int channels() const { return inputs + outputs; }
  DEEPCGS_HD int size() const { return 1 + inputs + order * channels(); }
  DEEPCGS_HD int index(int lag, int channel) const {
    return 1 + channel + (lag == 0 ? 0 : inputs + (lag - 1) * channels());
  }

  /// Returns the prediction, reading the data through sample(lag, channel).
  template <class Sample>
  DEEPCGS_HD double predict(const double* coefficients, const Sample& sample) const {
    double sum = *coefficients++;
    for (int lag = 0; lag <= order; ++lag) {
      for (int k = 0; k < (lag == 0 ? inputs : channels()); ++k)
        sum += *coefficients++ * sample(lag, k);
    }
    return sum;
  }
};

}  // namespace deepcgs::detail
