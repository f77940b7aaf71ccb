#pragma once

#include "src/sim/equations/system.hpp"

namespace deepcgs::detail {

/// Makes the plant follow the outputs of its actuators within a sample, and integrate the lags of
/// its sensors. Instruments::courses take the next free slots. Discrete states still read the mean
/// of each input. With no lag and no delay, the results are bit for bit those of the plain plant.
void add_instruments(int inputs, System& system);

}  // namespace deepcgs::detail
