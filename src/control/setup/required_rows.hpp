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
  std::vector<int> referenced;  ///< See ControllerModel::referenced.
  bool column_weights = false;  ///< Whether a query or a step supplies column weights.

  /// The rows for the constraints that have the same index in each region's list.
  struct ConstraintRows {
    std::vector<bool> stages;
    /// The coefficients of each region in turn, in the layout of ConstraintLayout.
    std::vector<double> coefficients;
    bool operator==(const ConstraintRows&) const = default;
  };
  std::vector<ConstraintRows> constraints;

  /// Collects the rows that all the regions of a flat LoopTuning need.
  RequiredRows(const Dimensions& d, std::span<const double> loop_tuning);
  /// Adds the rows that one region's flat tuning needs. The tuning's constraints replace those of
  /// that region.
  void include(const Dimensions& d, const double* tuning, int region);
  /// Returns a text that is equal for two objects if and only if the objects are equal.
  std::string key() const;
  bool operator==(const RequiredRows&) const = default;
};

}  // namespace deepcgs::detail
