#pragma once

#include "src/sim/equations/system.hpp"

namespace deepcgs::detail {

/// Fills an empty system. Throws InputError, with the line and the column where there are any.
void parse_equations(const Equations& equations, System& system);

/// One formula. Name k is the variable in the slot EquationStepper::kFirstState + k, and the first
/// of two equal names counts. `subject` says what the names are, for messages.
Term parse_formula(const std::string& text, const std::vector<std::string>& names,
                   const char* subject, System& system);

/// The same for a condition, but it returns the margins of parts that must all hold. A margin is
/// negative exactly where its part fails. That of a <= b is b − a, and `or` takes the greater.
std::vector<Term> parse_margins(const std::string& text, const std::vector<std::string>& names,
                                const char* subject, System& system);

}  // namespace deepcgs::detail
