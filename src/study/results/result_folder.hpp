#pragma once

// A study's results on disk. summary.csv is also its journal: a run counts as finished once its
// row is there, and its trajectory is written before that.

#include <algorithm>
#include <chrono>
#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "src/study/config/value.hpp"
#include "src/study/results/folder_lock.hpp"
#include "src/study/results/ordered_summary.hpp"

namespace deepcgs::detail {

/// The journal of a search, which has no summary.csv of its own.
inline constexpr const char* kTriesName = "tries.csv";

/// This file has a row for each run, and is a journal in the same way as the summary.
inline constexpr const char* kCostsName = "costs.csv";
/// Returns the first line of costs.csv, with its line feed.
std::string costs_header();
/// The subfolder for the trajectory of the worst run, if that is not among the kept ones.
inline constexpr const char* kWorstFolder = "worst";
/// The file that a verification writes when it ends.
inline constexpr const char* kVerdictName = "verdict.json";

/// Whether the folder's summary holds the loops of a verification, and not a study's own runs.
bool holds_given_runs(const std::filesystem::path& folder);

struct RunResult {
  std::int64_t run = 0;
  bool failed = false;
  std::string row{};         ///< The run's line of the summary, with its line feed.
  std::string trajectory{};  ///< The text of its trajectory file, or empty if none is kept.
  /// The value of each cell of the row, or NaN for a cell that is text.
  std::vector<double> numbers{};
  std::string costs{};  ///< The run's line of costs.csv, or empty.
};

/// Receives finished runs in any order, one at a time. A result may lack its texts, and have only
/// `run`, `failed` and `numbers`.
using ResultObserver = std::function<void(const RunResult&)>;

/// Passes each run of a summary to the observer.
void read_results(const std::filesystem::path& summary, const ResultObserver& observer);

class ResultFolder {
 public:
  /// Returns how a stored study differs from the one to be run, or an empty string if they mean the
  /// same.
  using Difference = std::function<std::string(const Value&)>;

  enum Kind { kOfRuns, kOfTries, kOfGivenRuns };
  /// Throws InputError unless the folder can take this study. The check changes nothing on disk.
  static void check(const std::filesystem::path& folder, const Difference& differs, bool resume,
                    Kind kind = kOfRuns);

  /// `study` is the text of study.toml. Any columns that a stored summary lacks are added to it.
  ResultFolder(std::filesystem::path folder, const std::string& study, const Difference& differs,
               const std::string& header, std::int64_t runs, bool resume, Kind kind = kOfRuns);

  /// Whether each run was already finished when the folder was opened.
  const std::vector<bool>& resumed() const { return resumed_; }
  std::int64_t lacking(std::int64_t first, std::int64_t last) const {
    return std::count(resumed_.begin() + first, resumed_.begin() + last, false);
  }
  std::int64_t finished() const;
  std::int64_t failed() const;

  /// Any thread may call these two.
  void add(std::span<const RunResult> results);
  void add_costs(std::string_view rows);

  // Only the owner's thread may call the remaining functions, so that no worker waits for the disk.

  /// Marks a run that is added before any runs are handed out to workers.
  void count_as_resumed(std::int64_t run) { resumed_[run] = true; }
  /// The watcher sees every row in run order, and the last rows during tidy(). Set it before any
  /// run is added.
  void watch(RowWatcher watcher) { watcher_ = std::move(watcher); }
  /// Passes the resumed runs to the observer, and later each run that is added. Call this before
  /// any run is added.
  void observe(ResultObserver observer);
  /// Call this often. It flushes the journal, which limits what a power cut can lose (a killed
  /// process loses nothing). It also sorts a long journal as it grows, so that little is left to do
  /// at the end.
  void keep_up();
  /// Leaves summary.csv and costs.csv in run order, with exactly one row for each finished run. No
  /// run may be added afterwards.
  void tidy();

 private:
  std::filesystem::path summary() const { return folder_ / "summary.csv"; }
  void widen(const std::string& header) const;
  void take_stock();
  void tidy_costs() const;
  OrderedSummary& ordered();

  std::filesystem::path folder_;
  std::int64_t runs_;
  FolderLock lock_;
  std::unique_ptr<OutputFile> journal_;
  std::unique_ptr<OutputFile> costs_;
  std::vector<bool> resumed_;
  RowWatcher watcher_;
  ResultObserver observer_;
  std::unique_ptr<OrderedSummary> ordered_;
  mutable std::mutex mutex_;
  std::int64_t finished_ = 0;
  std::int64_t failed_ = 0;
  std::int64_t flushed_rows_ = 0;
  std::chrono::steady_clock::time_point flushed_at_;
};

}  // namespace deepcgs::detail
