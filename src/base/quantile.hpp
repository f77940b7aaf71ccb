#pragma once

#include <algorithm>
#include <limits>
#include <vector>

namespace deepcgs::detail {

/// Returns the value below which the given fraction of the values lies, or infinity if the list is
/// empty.
inline double quantile_of(std::vector<double> values, double fraction) {
  if (values.empty()) return std::numeric_limits<double>::infinity();
  const auto place =
      values.begin() + static_cast<std::ptrdiff_t>(fraction * static_cast<double>(values.size()));
  std::ranges::nth_element(values, place);
  return *place;
}

inline double median_of(std::vector<double> values) { return quantile_of(std::move(values), 0.5); }

}  // namespace deepcgs::detail
