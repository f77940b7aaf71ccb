#pragma once

#include <optional>
#include <span>

#include "kernels/sim/builtin_stepper.hpp"

namespace deepcgs::detail {

void use_on_device(Plant& plant, const BuiltinStepper& stepper);
/// These two make the plant advance with the stepper, on both back ends.
void use_state_space(Plant& plant, const StateSpace& stepper);
void use_fitted(Plant& plant, const Fitted& stepper);

/// Returns the plant's built-in stepper. The kind is kNone for a user's own plant.
BuiltinStepper builtin_stepper_of(const Plant& plant);

struct ParameterFault {
  std::string name;
  const char* problem;
};
/// Returns the first parameter of a built-in plant that is physically impossible, such as a
/// negative volume.
std::optional<ParameterFault> parameter_fault(const Plant& plant, std::span<const double> values);

}  // namespace deepcgs::detail
