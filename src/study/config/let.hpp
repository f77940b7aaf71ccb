#pragma once

// The [let] table, whose numbers have names that formulas elsewhere may use. Only a key's reader
// knows whether its text is a formula or a name, so each formula is worked out as it is read.

#include <set>

#include "src/study/config/section.hpp"

namespace deepcgs::detail {

struct Lets {
  Names names;
  std::vector<double> values;
  std::set<std::string> used;
};

/// Lets the texts in the tables of a setup read the document's names. Returns null if it has none.
std::shared_ptr<Lets> bind_lets(Value& document);

/// Replaces a text that may read names by its number. Throws InputError if it is no formula in
/// them.
void work_out(const Field& field);

/// Puts the numbers in place of their names in a formula that reads other names too, and returns
/// it. Those in `own` keep their own meaning.
const std::string& with_lets(const Field& field, const Names& own = {});

/// Undoes all three, for a document that is to be stored or read again.
void restore_formulas(Value& document);

}  // namespace deepcgs::detail
