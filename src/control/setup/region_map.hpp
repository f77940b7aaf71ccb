#pragma once

#include <vector>

#include "deepcgs/options.hpp"
#include "kernels/control/layout.hpp"

namespace deepcgs::detail {

/// A schedule's regions as disjoint cells. Overlaps are cut in the middle, and so are the gaps
/// along a single signal.
struct RegionMap {
  std::vector<int> regions;   ///< By cell.
  std::vector<double> lower;  ///< By cell, then signal.
  std::vector<double> upper;
  std::vector<double> span;
  bool has_gaps = false;

  /// Throws InputError for a region that is empty, or lies inside another.
  explicit RegionMap(const Schedule& schedule);
  Cells cells() const {
    return {static_cast<int>(regions.size()),
            static_cast<int>(span.size()),
            lower.data(),
            upper.data(),
            span.data(),
            regions.data(),
            has_gaps};
  }
  bool operator==(const RegionMap&) const = default;
};

}  // namespace deepcgs::detail
