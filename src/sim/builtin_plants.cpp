#include "src/sim/builtin_plants.hpp"

#include <algorithm>
#include <array>

#include "src/backend/cuda_module.hpp"

namespace deepcgs {
namespace {

/// The device's code is in the CUDA module, which is loaded by the time that a GPU steps a plant.
struct OnDevice {
  detail::BuiltinStepper stepper;
  void operator()(const PlantBatch& batch, void* stream) const {
    detail::cuda_module().step_plants(stepper, batch, stream);
  }
};

template <class Model>
Plant on_both_back_ends(detail::BuiltinStepper::Kind kind) {
  Plant plant = make_plant<Model>();
  plant.step_on_cuda = OnDevice{{kind}};
  return plant;
}

}  // namespace

Plant builtin_plant(const std::string& name) {
  Plant plant;
  if (name == "cargo-ship") {
    plant = on_both_back_ends<detail::CargoShip>(detail::BuiltinStepper::kCargoShip);
    plant.state_names = plant.output_names = {"v", "r", "psi", "U"};
    plant.input_names = {"delta", "tau"};
    plant.parameter_names = {"a11", "a12",    "a21",  "a22",        "b1",
                             "b2",  "length", "mass", "surge_drag", "printed_yaw_damping"};
  } else if (name == "mariner") {
    plant = on_both_back_ends<detail::Mariner>(detail::BuiltinStepper::kMariner);
    plant.state_names = {"surge", "v", "r", "psi", "rudder"};
    plant.output_names = {"v", "r", "psi", "U"};
    plant.input_names = {"delta"};
    plant.parameter_names = {"length", "nominal_speed", "rudder_limit", "rudder_rate_limit"};
  } else if (name == "ph-reactor") {
    plant = on_both_back_ends<detail::PhReactor>(detail::BuiltinStepper::kPhReactor);
    plant.state_names = {"excess", "pH"};
    plant.output_names = {"pH"};
    plant.input_names = {"base_flow"};
    plant.parameter_names = {"volume", "acid_flow", "concentration", "buffer", "probe_lag"};
  } else {
    throw InputError("there is no built-in plant \"" + name +
                     "\"; choose cargo-ship, mariner or ph-reactor");
  }
  return plant;
}

std::optional<detail::ParameterFault> detail::parameter_fault(const Plant& plant,
                                                              std::span<const double> values) {
  const BuiltinStepper::Kind kind = builtin_stepper_of(plant).kind;
  if (kind == BuiltinStepper::kNone || kind == BuiltinStepper::kEquations) return std::nullopt;
  constexpr std::array kPositive = {"length", "mass",          "nominal_speed", "volume",
                                    "buffer", "concentration", "probe_lag"};
  constexpr std::array kNonNegative = {"surge_drag", "rudder_limit", "rudder_rate_limit",
                                       "acid_flow"};
  for (std::size_t k = 0; k < values.size(); ++k) {
    const std::string& name = plant.parameter_names[k];
    if (values[k] <= 0 && std::ranges::count(kPositive, name) > 0)
      return ParameterFault{name, "must be above 0"};
    if (values[k] < 0 && std::ranges::count(kNonNegative, name) > 0)
      return ParameterFault{name, "must be at least 0"};
  }
  return std::nullopt;
}

void detail::use_on_device(Plant& plant, const BuiltinStepper& stepper) {
  plant.step_on_cuda = OnDevice{stepper};
}

void detail::use_state_space(Plant& plant, const StateSpace& stepper) {
  set_stepper(plant, stepper);
  plant.step_on_cuda = OnDevice{{BuiltinStepper::kStateSpace, stepper}};
}

void detail::use_fitted(Plant& plant, const Fitted& stepper) {
  set_stepper(plant, stepper);
  plant.step_on_cuda = OnDevice{{BuiltinStepper::kFitted, {}, stepper}};
}

detail::BuiltinStepper detail::builtin_stepper_of(const Plant& plant) {
  const auto* own = plant.step_on_cuda.target<OnDevice>();
  return own != nullptr ? own->stepper : BuiltinStepper{};
}

}  // namespace deepcgs
