#pragma once

#include <span>

#include "kernels/sim/fitted.hpp"
#include "src/identify/predictor.hpp"

namespace deepcgs::detail {

/// A plant of predictors, as a study file states it. See Fitted.
struct FittedPlant {
  /// Among the parameters.
  enum Parameter { kResample, kGain };

  int order = 0;
  std::vector<std::string> inputs;
  std::vector<std::string> outputs;
  std::vector<double> mean;
  std::vector<double> deviation;
  std::string schedule_on{};  ///< A name that is no channel's is an external signal's.
  std::vector<double> points = {0};
  std::vector<std::vector<double>> models{};

  /// From a predictor for each point.
  void add_model(const std::vector<Predictor>& predictors);
  Fitted stepper() const;
  Plant plant() const;
  /// The state of one that has rested at these standardised values.
  std::vector<double> state_at(std::span<const double> channels) const;
};

}  // namespace deepcgs::detail
