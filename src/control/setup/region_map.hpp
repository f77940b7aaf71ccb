#pragma once

#include <vector>

#include "deepcgs/options.hpp"
#include "kernels/control/layout.hpp"

namespace deepcgs::detail {

/// A schedule's regions as disjoint cells. Overlaps are cut in the middle, and so are the gaps
/// along a single signal.
struct RegionMap {
  int count = 1;
  std::vector<double> lower;
  std::vector<double> upper;
  std::vector<double> span;

  /// Throws InputError for a region that is empty, or lies inside another.
  explicit RegionMap(const Schedule& schedule);
  Cells cells() const {
    return {count, static_cast<int>(span.size()), lower.data(), upper.data(), span.data()};
  }
};

}  // namespace deepcgs::detail
