#pragma once

// The normal and Student distributions, from Boost.Math, and the 95% intervals that rest on them.

#include <array>

namespace deepcgs::detail {

/// The ends of a 95% confidence interval.
using Interval = std::array<double, 2>;

inline constexpr double kNormalReach = 1.959963984540054;

double normal_below(double z);
/// Its inverse, which is finite even at 0 and 1.
double normal_quantile(double probability);
/// The half-width of Student's interval, in standard errors. It is NaN without a degree of freedom.
double student_reach(double degrees_of_freedom);

Interval wilson_interval(double failures, double trials);
/// The fewest trials for which that interval ends below the rate, if none of them fails.
double trials_to_show(double rate);

}  // namespace deepcgs::detail
