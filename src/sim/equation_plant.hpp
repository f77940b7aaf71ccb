#pragma once

#include "deepcgs/equations.hpp"
#include "kernels/base/memory.hpp"
#include "kernels/sim/equations.hpp"

namespace deepcgs::detail {

class CompiledEquations;

/// As CompiledEquations takes them.
Plant equation_plant(const Equations& equations, bool outputs_first);

/// Null for any other kind of plant.
const CompiledEquations* equations_of(const Plant& plant);

/// Makes a plant of continuous equations follow Instruments::courses, and returns whether it is
/// one.
bool follow_courses(Plant& plant, double* courses);

/// Makes a plant of equations write those names of its text to PlantBatch::watched.
void watch_names(Plant& plant, const std::vector<std::string>& names);

/// Those of the signals and the parameters that have no effect on the states, the outputs and the
/// `watched` names.
std::vector<std::string> unread_names(const Equations& equations,
                                      const std::function<bool(const std::string&)>& watched);

/// What a batch of such plants needs in a GPU's memory.
class DeviceEquations {
 public:
  /// Readies a run of plants with those parameters, and makes the plant step with these arrays.
  DeviceEquations(Memory& memory, const CompiledEquations& equations, int capacity,
                  std::span<const double> parameters, double sample_time, Plant& plant);

 private:
  Buffer<Instruction> instructions_;
  Buffer<double> constants_;
  Buffer<Delay> delays_;
  Buffer<double> work_;
  Buffer<double> kept_;
};

}  // namespace deepcgs::detail
