#pragma once

#include <span>

#include "kernels/sim/fitted.hpp"
#include "src/identify/predictor.hpp"

namespace deepcgs::detail {

/// A plant made of fitted ARX predictors, as a study file states it. See Fitted.
struct FittedPlant {
  /// The positions of these two among the plant's parameters.
  enum Parameter { kResample, kGain };

  int order = 0;
  std::vector<std::string> inputs;
  std::vector<std::string> outputs;
  std::vector<double> mean;
  std::vector<double> deviation;
  std::string schedule_on{};  ///< A channel's name, or else the name of an external signal.
  std::vector<double> points = {0};
  std::vector<std::vector<double>> models{};

  /// Adds a model, given a predictor for each of `points`.
  void add_model(const std::vector<Predictor>& predictors);
  Fitted stepper() const;
  Plant plant() const;
  /// Returns the state of a plant whose channels have been constant at these standardised values.
  std::vector<double> state_at(std::span<const double> channels) const;
};

}  // namespace deepcgs::detail
