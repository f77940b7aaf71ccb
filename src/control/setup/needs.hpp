#pragma once

#include <span>
#include <vector>

#include "kernels/control/layout.hpp"

namespace deepcgs::detail {

/// Which rows and couplings a set of tunings calls for. Rows with no weight and no bound are left
/// out.
struct Needs {
  std::vector<bool> outputs;
  std::vector<bool> rate_limits;
  /// The outputs that have a weight. Only a framed program tells them from those with a bound.
  std::vector<int> tracked;
  bool coupled_inputs = false;
  bool coupled_outputs = false;

  explicit Needs(const Dimensions& d)
      : outputs(d.outputs), rate_limits(d.inputs), tracked(d.outputs) {}
  /// Takes one region's flat tuning.
  void include(const Dimensions& d, const double* tuning);
  /// Takes a flat LoopTuning.
  void include_all(const Dimensions& d, std::span<const double> loop_tuning);
  bool operator==(const Needs&) const = default;
};

}  // namespace deepcgs::detail
