#pragma once

#include "src/study/verify/loops.hpp"

namespace deepcgs::detail {

/// Returns the assumptions behind a verdict, as sentences keyed by their subjects.
Verdict assumptions_of(const VerifiedLoops& loops);

}  // namespace deepcgs::detail
