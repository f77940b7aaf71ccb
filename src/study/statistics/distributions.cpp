#include "src/study/statistics/distributions.hpp"

#include <algorithm>
#include <boost/math/distributions/students_t.hpp>
#include <cmath>
#include <limits>
#include <numbers>

namespace deepcgs::detail {
namespace {

/// Long doubles would be slower, and would differ between processors.
using InDoubles = boost::math::policies::policy<boost::math::policies::promote_double<false>>;

}  // namespace

double normal_below(double z) { return std::erfc(-z / std::numbers::sqrt2) / 2; }

double normal_quantile(double probability) {
  using Limits = std::numeric_limits<double>;
  const double inside = std::clamp(probability, Limits::min(), 1 - Limits::epsilon() / 2);
  return -std::numbers::sqrt2 * boost::math::erfc_inv(2 * inside, InDoubles());
}

double student_reach(double degrees_of_freedom) {
  if (!(degrees_of_freedom >= 1)) return NAN;
  return quantile(boost::math::students_t_distribution<double, InDoubles>(degrees_of_freedom),
                  0.975);
}

Interval wilson_interval(double failures, double trials) {
  constexpr double kSquare = kNormalReach * kNormalReach;
  const double centre = failures + kSquare / 2;
  const double reach =
      kNormalReach * std::sqrt(failures * (trials - failures) / trials + kSquare / 4);
  return {failures > 0 ? (centre - reach) / (trials + kSquare) : 0,
          failures < trials ? (centre + reach) / (trials + kSquare) : 1};
}

double trials_to_show(double rate) {
  return std::floor(kNormalReach * kNormalReach * (1 / rate - 1)) + 1;
}

}  // namespace deepcgs::detail
