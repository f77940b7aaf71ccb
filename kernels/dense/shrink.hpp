#pragma once

#include "deepcgs/host_device.hpp"

namespace deepcgs::detail {

/// The relaxation factor of the splitting. A value of 1 gives plain Douglas-Rachford, and
/// convergence needs a value below 2.
inline constexpr float kOverRelaxation = 1.6F;

/// The splitting's proximal step for the columns, which all have the same penalty. It takes a float
/// or a SIMD vector of floats, so that the CPU can fuse it with its matrix product. It is compiled
/// for each instruction set, so it must always be inlined.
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
