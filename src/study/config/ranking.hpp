#pragma once

// The [ranking] table, which says what makes one setting of a sweep better than another.

#include "src/study/config/section.hpp"

namespace deepcgs::detail {

struct Ranking {
  /// `columns` are the summary's. Throws InputError for a name that is no metric among them.
  Ranking(const Value& document, const Names& columns);

  /// The columns that settings.csv covers. Times are left out, since they differ from run to run.
  Names metrics;
  /// For each of them, 1 if less is better, and −1 if more is.
  std::vector<double> signs;
  /// These are indices into the metrics.
  std::size_t by = 0;
  std::vector<std::size_t> pareto;
};

}  // namespace deepcgs::detail
