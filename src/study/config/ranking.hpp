#pragma once

// The [ranking] table, which says what makes one setting of a sweep better than another.

#include "src/study/config/section.hpp"

namespace deepcgs::detail {

struct Ranking {
  /// `columns` names the columns of the summary. Throws InputError if the table names anything but
  /// a metric among them.
  Ranking(const Value& document, const Names& columns);

  /// The columns that settings.csv covers. Times are left out, since they differ from run to run.
  Names metrics;
  /// For each metric, 1 if less is better, and −1 if more is better.
  std::vector<double> signs;
  /// The metric to rank by, and the two of the Pareto front, as indices into `metrics`.
  std::size_t by = 0;
  std::vector<std::size_t> pareto;
};

}  // namespace deepcgs::detail
