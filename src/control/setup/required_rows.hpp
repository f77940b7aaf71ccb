#pragma once

#include <span>
#include <vector>

#include "kernels/control/layout.hpp"

namespace deepcgs::detail {

/// The rows and couplings that a set of tunings calls for. Rows with no weight and no bound are
/// left out of a program.
struct RequiredRows {
  std::vector<bool> outputs;
  std::vector<bool> rate_limits;
  std::vector<int> tracked;  ///< Non-zero for each output that has a weight.
  bool coupled_inputs = false;
  bool coupled_outputs = false;

  /// Starts from all the regions of a flat LoopTuning.
  RequiredRows(const Dimensions& d, std::span<const double> loop_tuning);
  /// Adds what one region's flat tuning calls for.
  void include(const Dimensions& d, const double* tuning);
  bool operator==(const RequiredRows&) const = default;
};

}  // namespace deepcgs::detail
