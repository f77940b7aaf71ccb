// Compiled as CUDA where there is a toolkit, just as a user's own plant would be.

#include "kernels/sim/cargo_ship.hpp"
#include "kernels/sim/mariner.hpp"
#include "kernels/sim/ph_reactor.hpp"
#include "kernels/sim/state_space.hpp"

namespace deepcgs {

Plant builtin_plant(const std::string& name) {
  Plant plant;
  if (name == "cargo-ship") {
    plant = make_plant<detail::CargoShip>();
    plant.state_names = plant.output_names = {"v", "r", "psi", "U"};
    plant.input_names = {"delta", "tau"};
    plant.parameter_names = {"a11", "a12",    "a21",  "a22",        "b1",
                             "b2",  "length", "mass", "surge_drag", "printed_yaw_damping"};
  } else if (name == "mariner") {
    plant = make_plant<detail::Mariner>();
    plant.state_names = {"surge", "v", "r", "psi", "rudder"};
    plant.output_names = {"v", "r", "psi", "U"};
    plant.input_names = {"delta"};
    plant.parameter_names = {"length", "nominal_speed", "rudder_limit", "rudder_rate_limit"};
  } else if (name == "ph-reactor") {
    plant = make_plant<detail::PhReactor>();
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
}

}  // namespace deepcgs
