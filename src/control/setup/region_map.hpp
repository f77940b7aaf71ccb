#pragma once

#include <vector>

#include "deepcgs/options.hpp"
#include "kernels/control/layout.hpp"

namespace deepcgs::detail {

/// A schedule's regions as disjoint boxes, called cells. An overlap of two regions is divided in
/// the middle. With a single signal, so is a gap between two regions.
struct RegionMap {
  std::vector<int> regions;   ///< The region of each cell.
  std::vector<double> lower;  ///< The cells' lower edges, ordered by cell and then signal.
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
