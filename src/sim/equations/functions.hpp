#pragma once

// The functions that a formula may call. They are those of a waveform, and pow.

#include <span>

#include "src/sim/equations/system.hpp"
#include "src/sim/equations/tokens.hpp"

namespace deepcgs::detail {

/// Throws InputError, at the name, if there is no such function or the arguments do not fit it.
Term call_function(System& system, const Token& name, std::span<const Term> arguments);

}  // namespace deepcgs::detail
