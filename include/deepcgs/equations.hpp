#pragma once

// A plant that is given as equations. It needs no compiler, and runs on either back end:
//
//   const deepcgs::Plant tank = deepcgs::equation_plant({
//       .text = "der(level) = (pump - outlet * sqrt(max(level, 0))) / area",
//       .inputs = {"pump"},
//       .outputs = {"level"},
//       .parameters = {{"area", 28}, {"outlet", 0.9}}});
//
// docs/equations.md describes the language.

#include <utility>

#include "deepcgs/plant.hpp"

namespace deepcgs {

/// The description of a plant as equations, for equation_plant().
struct Equations {
  /// The equations, one on each line. `der(x) = ...` defines a continuous state, `next(x) = ...` a
  /// discrete state, and `name = ...` an intermediate value. The states are numbered in the order
  /// of their lines.
  std::string text;
  /// The names of the inputs.
  std::vector<std::string> inputs;
  /// The names of the outputs. Each is a state, or another name that the text defines.
  std::vector<std::string> outputs;
  /// The name and the nominal value of each parameter.
  std::vector<std::pair<std::string, double>> parameters{};
  /// The names of the external signals that the text may read.
  std::vector<std::string> signals{};
  /// The initial values of states, by name. States that are not listed start at zero.
  std::vector<std::pair<std::string, double>> initial_state{};
  /// The only sample time that the plant accepts, in seconds. With 0 it accepts any.
  double sample_time = 0;
};

/// Builds a plant from its equations. Throws InputError for a fault in the text, with the line and
/// the column.
Plant equation_plant(const Equations& equations);

}  // namespace deepcgs
