#pragma once

#include "deepcgs/equations.hpp"
#include "kernels/base/memory.hpp"
#include "kernels/sim/equations.hpp"

namespace deepcgs::detail {

class CompiledEquations;

/// Builds a plant from equations. CompiledEquations explains `outputs_first`.
Plant equation_plant(const Equations& equations, bool outputs_first);

/// Returns the plant's compiled equations, or null if it is not a plant of equations.
const CompiledEquations* equations_of(const Plant& plant);

/// Makes a plant of continuous equations follow Instruments::courses, which describe the sensors
/// and actuators within a sample. Returns false, and changes nothing, for any other plant.
bool follow_courses(Plant& plant, double* courses);

/// Makes a plant of equations write the values of these names to PlantBatch::watched.
void watch_names(Plant& plant, const std::vector<std::string>& names);

/// Returns the signals and parameters that affect neither the states, nor the outputs, nor the
/// `watched` names.
std::vector<std::string> unread_names(const Equations& equations,
                                      const std::function<bool(const std::string&)>& watched);

/// The arrays that a batch of plants of equations needs in a GPU's memory.
class DeviceEquations {
 public:
  /// Allocates the arrays for plants with these parameters, and makes `plant` step with them.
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
