#pragma once

// How far each actuator's gain and delay can go before the nominal loop fails a requirement. A scan
// moves outwards from the actuator's own value, and bisection then narrows down its first failure.

#include "src/study/verify/loops.hpp"

namespace deepcgs::detail {

/// The most loops that it can take.
std::int64_t loops_for_margins(const Setup& setup);

/// By the name of each input that is not a measured disturbance.
Verdict actuator_margins(VerifiedLoops& loops, const GivenRun& nominal, bool nominal_passes);

}  // namespace deepcgs::detail
