#pragma once

#include <span>
#include <string>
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
  std::vector<int> referenced;  ///< As ControllerModel has it.
  bool column_weights = false;  ///< A query or a step brings some.

  /// The rows of the constraints that have one place in the regions' lists.
  struct ConstraintRows {
    std::vector<bool> stages;
    /// By region, and then as ConstraintLayout has them.
    std::vector<double> coefficients;
    bool operator==(const ConstraintRows&) const = default;
  };
  std::vector<ConstraintRows> constraints;

  /// Starts from all the regions of a flat LoopTuning.
  RequiredRows(const Dimensions& d, std::span<const double> loop_tuning);
  /// Adds what one region's flat tuning calls for. Its constraints take the place of that region's.
  void include(const Dimensions& d, const double* tuning, int region);
  /// A text that is equal for two of them exactly if they are.
  std::string key() const;
  bool operator==(const RequiredRows&) const = default;
};

}  // namespace deepcgs::detail
