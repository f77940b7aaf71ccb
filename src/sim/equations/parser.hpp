#pragma once

#include "src/sim/equations/system.hpp"

namespace deepcgs::detail {

/// Parses the equations into an empty system. Throws InputError, with the line and the column if
/// the fault has a position.
void parse_equations(const Equations& equations, System& system);

/// Parses one formula. Name k is the variable in the slot EquationStepper::kFirstState + k, and of
/// two equal names the first is used. `subject` says what the names are, for messages.
Term parse_formula(const std::string& text, const std::vector<std::string>& names,
                   const char* subject, System& system);

/// Parses a condition as parse_formula() does, and splits it into parts that must all hold. Returns
/// the margin of each part, which is negative exactly where the part fails. The margin of a <= b is
/// b − a, and `or` takes the greater of two margins.
std::vector<Term> parse_margins(const std::string& text, const std::vector<std::string>& names,
                                const char* subject, System& system);

}  // namespace deepcgs::detail
