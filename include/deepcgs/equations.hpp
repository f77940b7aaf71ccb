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

struct Equations {
  /// Lines of the forms `der(x) = ...` for a continuous state, `next(x) = ...` for a discrete one,
  /// and `name = ...`. The states are numbered in the order of their lines.
  std::string text;
  std::vector<std::string> inputs;
  /// States, or other names that the text defines.
  std::vector<std::string> outputs;
  /// Their names and nominal values.
  std::vector<std::pair<std::string, double>> parameters{};
  /// The external signals that the text may read.
  std::vector<std::string> signals{};
  /// By name. The other states start at zero.
  std::vector<std::pair<std::string, double>> initial_state{};
  /// The only seconds by which the plant advances, or 0 for any.
  double sample_time = 0;
};

/// Throws InputError, with the line and the column of a fault in the text.
Plant equation_plant(const Equations& equations);

}  // namespace deepcgs
