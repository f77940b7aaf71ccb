#pragma once

#include "src/data/formats/dialect.hpp"
#include "src/data/formats/format.hpp"

namespace deepcgs::detail {

/// Reads the rows of a text whose layout is known. The readers of the other text formats all call
/// this function.
Table parse_rows(const Source& source, const Dialect& dialect);

/// Drops the last rows, with a warning, if they are sums, means and the like of those before.
void drop_statistics(Table& table);

}  // namespace deepcgs::detail
