#include "src/sim/fitted_plant.hpp"

#include <algorithm>

#include "src/sim/builtin_plants.hpp"

namespace deepcgs::detail {

void FittedPlant::add_model(const std::vector<Predictor>& predictors) {
  std::vector<double>& flat = models.emplace_back();
  for (const Predictor& predictor : predictors) {
    for (int c = 0; c < predictor.step.outputs; ++c) {
      flat.insert(flat.end(), predictor.coefficients.col(c).begin(),
                  predictor.coefficients.col(c).end());
      flat.push_back(predictor.noise[c]);
    }
  }
}

Fitted FittedPlant::stepper() const {
  const OneStep step{static_cast<int>(inputs.size()), static_cast<int>(outputs.size()), order};
  auto signal = std::ranges::find(outputs, schedule_on) - outputs.begin() + step.inputs;
  if (signal == step.channels() && std::ranges::count(inputs, schedule_on) > 0)
    signal = std::ranges::find(inputs, schedule_on) - inputs.begin();
  return {step, static_cast<int>(points.size()), static_cast<int>(models.size()),
          schedule_on.empty() ? 0 : static_cast<int>(signal)};
}

Plant FittedPlant::plant() const {
  const Fitted own = stepper();
  Plant plant;
  plant.input_names = inputs;
  plant.output_names = outputs;
  for (int lag = 1; lag <= order; ++lag) {
    for (const auto* names : {&inputs, &outputs}) {
      for (const std::string& name : *names)
        plant.state_names.push_back(name + "_" + std::to_string(lag));
    }
  }
  for (const std::string& name : outputs) plant.state_names.push_back("noise_" + name);
  if (own.signal == own.step.channels()) plant.signal_names = {schedule_on};
  plant.parameters = {0, 1};
  const auto append = [&](const std::vector<double>& values) {
    plant.parameters.insert(plant.parameters.end(), values.begin(), values.end());
  };
  for (const auto* values : {&mean, &deviation, &points}) append(*values);
  std::ranges::for_each(models, append);
  plant.parameter_names = numbered("p", plant.parameters.size());
  plant.parameter_names[kResample] = "resample";
  plant.parameter_names[kGain] = "gain";
  use_fitted(plant, own);
  return plant;
}

std::vector<double> FittedPlant::state_at(std::span<const double> channels) const {
  std::vector<double> state;
  for (int lag = 0; lag < order; ++lag) state.insert(state.end(), channels.begin(), channels.end());
  state.resize(state.size() + outputs.size());
  return state;
}

}  // namespace deepcgs::detail
