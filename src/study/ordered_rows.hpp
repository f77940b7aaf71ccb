#pragma once

#include <functional>

#include "src/study/csv.hpp"

namespace deepcgs::detail {

struct OrderedRow {
  std::int64_t run;
  bool failed;
  std::string_view line;
};

/// Visits the whole rows of a summary in run order, each run once, and none outside 0 to `runs`
/// − 1. One pass serves a file that is nearly in order. Rows that come early wait in about `memory`
/// bytes, and those that do not fit are left to further passes.
void each_row_in_order(const std::filesystem::path& summary, std::int64_t runs, std::size_t memory,
                       const std::function<void(const OrderedRow&)>& visit);

}  // namespace deepcgs::detail
