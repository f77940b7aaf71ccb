#pragma once

#include <cmath>

namespace deepcgs::detail {

/// The decimal number that a sum or a product of decimals stands for, as 0.9 for 3 × 0.3. `scale`
/// is the size of its terms, of which it keeps 14 digits.
inline double as_decimal(double value, double scale) {
  const double power = std::pow(10.0, 14 - std::ceil(std::log10(std::abs(scale))));
  // Adding zero turns −0 into 0.
  return power >= 1 && std::isfinite(power) ? std::round(value * power) / power + 0.0 : value;
}

}  // namespace deepcgs::detail
