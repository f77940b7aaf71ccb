#pragma once

#include "kernels/base/team.hpp"

namespace deepcgs::detail {

/// Where a value lies among rising knots: `fraction` of the way from `below` to `above`.
struct Bracket {
  int below;
  int above;
  double fraction;
};

/// Finds the knots around a value. A value beyond either end is clamped to that end.
DEEPCGS_HD inline Bracket bracket(double value, const double* knots, int points) {
  int below = 0;
  while (below + 2 < points && value > knots[below + 1]) ++below;
  const int above = smaller(below + 1, points - 1);
  const double fraction =
      above == below ? 0
                     : clamped((value - knots[below]) / (knots[above] - knots[below]), 0.0, 1.0);
  return {below, above, fraction};
}

}  // namespace deepcgs::detail
