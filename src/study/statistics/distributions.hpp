#pragma once

// The normal and Student's t distributions, from Boost.Math, and 95% confidence intervals based on
// them.

#include <array>

namespace deepcgs::detail {

/// The ends of a 95% confidence interval.
using Interval = std::array<double, 2>;

inline constexpr double kNormalReach = 1.959963984540054;

double normal_below(double z);
/// The inverse of normal_below(), the standard normal distribution function. The result is finite
/// even at 0 and 1.
double normal_quantile(double probability);
/// The half-width of Student's interval, in standard errors. It is NaN with less than one degree of
/// freedom.
double student_reach(double degrees_of_freedom);

Interval wilson_interval(double failures, double trials);
/// The fewest trials for which Wilson's interval lies wholly below the rate, if no trial fails.
double trials_to_show(double rate);

}  // namespace deepcgs::detail
