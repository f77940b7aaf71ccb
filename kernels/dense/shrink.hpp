#pragma once

#include "deepcgs/host_device.hpp"

namespace deepcgs::detail {

/// How far each iteration of the splitting goes, where 1 is plain Douglas-Rachford and 2 no longer
/// converges.
inline constexpr float kOverRelaxation = 1.6F;

/// The splitting's pass over the columns, which all have one penalty. It is written for a float or
/// a vector of them, so that the CPU can fuse it into its product. Each instruction set compiles
/// it, so it must always be inlined.
struct Shrink {
  float reach;  ///< The ℓ1 weight.
  float keep;   ///< 1 / (1 + the quadratic weight).

  template <class Real>
  [[gnu::always_inline]] DEEPCGS_HD Real prox(Real t) const {
    const Real limit = Real{} + reach;
    const Real capped = t < limit ? t : limit;
    return keep * (t - (capped > -limit ? capped : -limit));
  }
  /// Moves t towards the projection x, and returns the next point to project.
  template <class Real>
  [[gnu::always_inline]] DEEPCGS_HD Real advance(Real& t, Real x) const {
    t += kOverRelaxation * (x - prox(t));
    return 2 * prox(t) - t;
  }
};

}  // namespace deepcgs::detail
