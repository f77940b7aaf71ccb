#pragma once

#include "src/sim/equations/system.hpp"

namespace deepcgs::detail {

/// Makes the plant follow its actuators' courses within a sample, and integrate its sensors' lags.
/// Instruments::courses take the next free slots. Discrete states still read each input's mean.
/// With no lag and no delay, the plant gives the same bits as before.
void add_instruments(int inputs, System& system);

}  // namespace deepcgs::detail
