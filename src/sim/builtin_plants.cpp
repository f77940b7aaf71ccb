#include "src/sim/builtin_plants.hpp"

#include "src/backend/cuda_module.hpp"

namespace deepcgs {
namespace {

/// The device's code is in the CUDA module, which is loaded by the time that a GPU steps a plant.
void step_on_device_with(const detail::BuiltinStepper& stepper, Plant& plant) {
  plant.step_on_cuda = [stepper](const PlantBatch& batch, void* stream) {
    detail::cuda_module().step_plants(stepper, batch, stream);
  };
}

template <class Model>
Plant on_both_back_ends() {
  Plant plant = make_plant<Model>();
  step_on_device_with(detail::ModelStepper<Model>{}, plant);
  return plant;
}

}  // namespace

Plant builtin_plant(const std::string& name) {
  Plant plant;
  if (name == "cargo-ship") {
    plant = on_both_back_ends<detail::CargoShip>();
    plant.state_names = plant.output_names = {"v", "r", "psi", "U"};
    plant.input_names = {"delta", "tau"};
    plant.parameter_names = {"a11", "a12",    "a21",  "a22",        "b1",
                             "b2",  "length", "mass", "surge_drag", "printed_yaw_damping"};
  } else if (name == "mariner") {
    plant = on_both_back_ends<detail::Mariner>();
    plant.state_names = {"surge", "v", "r", "psi", "rudder"};
    plant.output_names = {"v", "r", "psi", "U"};
    plant.input_names = {"delta"};
    plant.parameter_names = {"length", "nominal_speed", "rudder_limit", "rudder_rate_limit"};
  } else if (name == "ph-reactor") {
    plant = on_both_back_ends<detail::PhReactor>();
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

void detail::use_state_space(Plant& plant, const StateSpace& stepper) {
  set_stepper(plant, stepper);
  step_on_device_with(stepper, plant);
}

}  // namespace deepcgs
