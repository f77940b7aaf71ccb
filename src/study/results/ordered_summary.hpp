#pragma once

#include <functional>
#include <map>
#include <memory>

#include "src/base/output_file.hpp"
#include "src/study/results/csv.hpp"

namespace deepcgs::detail {

struct OrderedRow {
  std::int64_t run;
  bool failed;
  std::string_view line;
};
using RowWatcher = std::function<void(const OrderedRow&)>;

/// A sorted copy of summary.csv or costs.csv. The copy has only complete rows, in run order, with
/// each run once and none outside 0 to `runs` − 1. It can be made while the file grows, and takes
/// one pass if the file is nearly in order. Rows that arrive before their turn wait in about
/// `memory` bytes, and those that do not fit need further passes.
class OrderedSummary {
 public:
  /// The watcher sees each row as it joins the copy.
  OrderedSummary(const std::filesystem::path& summary, std::int64_t runs, RowWatcher watcher,
                 std::size_t memory = 32 << 20);

  /// Reads up to `most` further rows.
  void catch_up(std::int64_t most);
  void flush() const { copy_.flush(); }
  /// Completes the copy, and replaces the summary with it. If there are fewer rows than `expected`,
  /// it throws std::system_error and leaves the summary unchanged.
  void commit(std::int64_t expected);

 private:
  void write(const OrderedRow& row);
  /// Removes a waiting row and returns its run. With `first`, the lowest row is written to the
  /// copy. Otherwise the highest is discarded.
  std::int64_t take_early(bool first);

  std::filesystem::path summary_;
  std::int64_t runs_;
  RowWatcher watcher_;
  std::size_t memory_;
  std::unique_ptr<CsvReader> reader_;
  std::size_t status_column_;
  AtomicFile copy_;
  std::string unwritten_;
  /// The rows that came before their turn: whether each failed, and its line.
  std::map<std::int64_t, std::pair<bool, std::string>> early_;
  std::size_t early_bytes_ = 0;
  std::int64_t written_ = 0;
  std::int64_t next_ = 0;
  std::int64_t end_;  ///< Runs from this number on are left to a later pass.
};

}  // namespace deepcgs::detail
