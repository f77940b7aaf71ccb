#pragma once

// Open-loop experiments that record a plant's data.

#include "deepcgs/data.hpp"
#include "deepcgs/plant.hpp"
#include "kernels/sim/random.hpp"

namespace deepcgs::detail {

struct Experiment {
  int samples = 0;
  int hold = 1;  ///< The number of samples for which each random input is held.
  double sample_time = 0;
  std::vector<double> state;
  std::vector<double> signals;  ///< The external signals that the plant reads, held constant.
  /// Each input is drawn uniformly between these bounds.
  std::vector<double> low;
  std::vector<double> high;
  Random random;
};

/// Row k pairs u(k) with y(k + 1). Throws InputError if the plant diverges.
Record run_experiment(const Plant& plant, const Experiment& experiment);

/// Returns why the plant cannot use this sample time, or an empty string if it can. The text
/// continues a sentence that starts with the name of the option.
std::string sample_time_fault(const Plant& plant, double sample_time);

/// Adds normal noise of these standard deviations to the outputs.
void add_output_noise(std::vector<Record>& records, const std::vector<double>& deviations,
                      Random random, Stream stream);

}  // namespace deepcgs::detail
