#pragma once

#include "kernels/sim/cargo_ship.hpp"
#include "kernels/sim/equations.hpp"
#include "kernels/sim/fitted.hpp"
#include "kernels/sim/mariner.hpp"
#include "kernels/sim/ph_reactor.hpp"
#include "kernels/sim/state_space.hpp"

namespace deepcgs::detail {

/// Any of the built-in plants, so that one kernel serves them all.
struct BuiltinStepper {
  enum Kind { kNone, kCargoShip, kMariner, kPhReactor, kStateSpace, kFitted, kEquations };
  Kind kind = kNone;
  StateSpace space{};
  Fitted fitted{};
  EquationStepper equations{};

  DEEPCGS_HD void operator()(const PlantBatch& batch, Offset k) const {
    if (kind == kCargoShip) ModelStepper<CargoShip>{}(batch, k);
    if (kind == kMariner) ModelStepper<Mariner>{}(batch, k);
    if (kind == kPhReactor) ModelStepper<PhReactor>{}(batch, k);
    if (kind == kStateSpace) space(batch, k);
    if (kind == kFitted) fitted(batch, k);
    if (kind == kEquations) equations(batch, k);
  }
};

}  // namespace deepcgs::detail
