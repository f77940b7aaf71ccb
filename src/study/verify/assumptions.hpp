#pragma once

#include "src/study/verify/loops.hpp"

namespace deepcgs::detail {

/// What a verdict rests on, as sentences by their subjects.
Verdict assumptions_of(const VerifiedLoops& loops);

}  // namespace deepcgs::detail
