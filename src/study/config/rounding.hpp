#pragma once

#include <cmath>

namespace deepcgs::detail {

/// Rounds a sum or a product of decimals to the decimal that it stands for, such as 0.9 for 3 ×
/// 0.3. `scale` is the size of the terms, and the result keeps 14 digits at that scale.
inline double as_decimal(double value, double scale) {
  const double power = std::pow(10.0, 14 - std::ceil(std::log10(std::abs(scale))));
  // Adding zero turns −0 into 0.
  return power >= 1 && std::isfinite(power) ? std::round(value * power) / power + 0.0 : value;
}

}  // namespace deepcgs::detail
