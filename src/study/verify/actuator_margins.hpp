#pragma once

// Finds how far each actuator's gain and delay can change before the nominal loop fails a
// requirement. A scan moves outwards from the actuator's own value, and bisection then locates the
// first failure.

#include "src/study/verify/loops.hpp"

namespace deepcgs::detail {

/// The largest number of loops that actuator_margins() may run.
std::int64_t loops_for_margins(const Setup& setup);

/// Returns the margins, keyed by the name of each input that is not a measured disturbance.
Verdict actuator_margins(VerifiedLoops& loops, const GivenRun& nominal, bool nominal_passes);

}  // namespace deepcgs::detail
