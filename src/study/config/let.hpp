#pragma once

// The [let] table, which defines named numbers for formulas in other tables. Only the reader of a
// key knows whether its text is a formula or a name, so each formula is evaluated when it is read.

#include <set>

#include "src/study/config/section.hpp"

namespace deepcgs::detail {

struct Lets {
  Names names;
  std::vector<double> values;
  std::set<std::string> used;
};

/// Makes the names of [let] available to the texts in the tables of a setup. Returns null if the
/// document has no [let] table.
std::shared_ptr<Lets> bind_lets(Value& document);

/// Evaluates a text that may use the names of [let], and replaces it by the number. Throws
/// InputError if the text is not a valid formula in those names.
void work_out(const Field& field);

/// Substitutes the numbers of [let] into a formula that also reads other names, and returns the new
/// text. The names in `own` are not replaced.
const std::string& with_lets(const Field& field, const Names& own = {});

/// Undoes the three functions above, so that the document can be stored or read again.
void restore_formulas(Value& document);

}  // namespace deepcgs::detail
