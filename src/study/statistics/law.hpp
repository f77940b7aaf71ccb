#pragma once

// A Law is the probability distribution of one drawn value. Each is written as an increasing
// function of a standard normal number. One Gaussian copula can therefore correlate any of them,
// and one Markov chain can sample them all.

#include <cmath>
#include <string>
#include <vector>

namespace deepcgs::detail {

/// A search for the worst case covers this many standard deviations of an unbounded distribution.
inline constexpr double kSearchedDeviations = 4;

struct Law {
  enum Kind { kNormal, kLogNormal, kUniform, kChoice };

  Kind kind = kNormal;
  /// The median before any truncation, or the midpoint of a uniform distribution.
  double centre = 0;
  /// The standard deviation of the value or of its logarithm, or the half-width of a uniform
  /// distribution.
  double spread = 0;
  double low = -HUGE_VAL;
  double high = HUGE_VAL;
  std::vector<double> choices{};  ///< Equally likely values, in increasing order.

  /// Returns the value at the same quantile as the standard normal number z.
  double at(double z) const;
  /// The probability between the bounds before the distribution is truncated to them.
  double mass() const;
  /// The value at that fraction of the range that a search covers.
  double across(double fraction) const;
  /// The inverse of across(). The result is outside [0, 1] for a value beyond the searched range.
  double fraction_of(double value) const;
  std::string describe() const;
};

}  // namespace deepcgs::detail
