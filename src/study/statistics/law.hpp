#pragma once

// The probability distribution of one drawn value. Every law is a rising function of a standard
// normal number, so one copula correlates any of them, and one Markov chain moves them all.

#include <cmath>
#include <string>
#include <vector>

namespace deepcgs::detail {

/// A search for the worst case covers this many standard deviations of a law that has no bound.
inline constexpr double kSearchedDeviations = 4;

struct Law {
  enum Kind { kNormal, kLogNormal, kUniform, kChoice };

  Kind kind = kNormal;
  /// The median before any truncation, or the middle of a uniform law.
  double centre = 0;
  /// The standard deviation of the value or of its logarithm, or the half-width.
  double spread = 0;
  double low = -HUGE_VAL;
  double high = HUGE_VAL;
  std::vector<double> choices{};  ///< They rise, and are equally likely.

  /// The value that has the same probability below it as z has.
  double at(double z) const;
  /// The probability that the law had between its bounds, before it was cut to them.
  double mass() const;
  /// The value at that fraction of the range that a search covers.
  double across(double fraction) const;
  /// The inverse. It is outside [0, 1] for a value beyond that range.
  double fraction_of(double value) const;
  std::string describe() const;
};

}  // namespace deepcgs::detail
