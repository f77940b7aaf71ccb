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

/// It has a row for each run, as the summary has, and is a journal in the same way.
inline constexpr const char* kCostsName = "costs.csv";
/// Its first line, with the line feed.
std::string costs_header();
/// It holds the trajectory of the worst run, if that is not among the kept ones.
inline constexpr const char* kWorstFolder = "worst";
/// It is written when a verification ends.
inline constexpr const char* kVerdictName = "verdict.json";

/// Whether the folder's summary holds the loops of a verification, and not a study's own runs.
bool holds_given_runs(const std::filesystem::path& folder);

struct RunResult {
  std::int64_t run = 0;
  bool failed = false;
  std::string row{};              ///< Its line of the summary, with the line feed.
  std::string trajectory{};       ///< Its trajectory file, or nothing if that is not kept.
  std::vector<double> numbers{};  ///< The value of each cell of the row, or NaN where that is text.
  std::string costs{};            ///< Its line of costs.csv, or nothing.
};

/// Takes finished runs in any order, but one at a time. It may be given only their numbers.
using ResultObserver = std::function<void(const RunResult&)>;

/// Gives the observer the runs that a summary holds.
void read_results(const std::filesystem::path& summary, const ResultObserver& observer);

class ResultFolder {
 public:
  /// Says how a stored study differs from the one to be run; empty if they mean the same.
  using Difference = std::function<std::string(const Value&)>;

  enum Kind { kOfRuns, kOfTries, kOfGivenRuns };
  /// Throws InputError unless the folder can take this study, and then changes nothing.
  static void check(const std::filesystem::path& folder, const Difference& differs, bool resume,
                    Kind kind = kOfRuns);

  /// `study` is the text of study.toml. A stored summary gains the columns that it lacks.
  ResultFolder(std::filesystem::path folder, const std::string& study, const Difference& differs,
               const std::string& header, std::int64_t runs, bool resume, Kind kind = kOfRuns);

  /// As the folder was found.
  const std::vector<bool>& resumed() const { return resumed_; }
  std::int64_t lacking(std::int64_t first, std::int64_t last) const {
    return std::count(resumed_.begin() + first, resumed_.begin() + last, false);
  }
  std::int64_t finished() const;
  std::int64_t failed() const;

  /// For any thread.
  void add(std::span<const RunResult> results);
  void add_costs(std::string_view rows);

  // The rest is for the owner's thread, so that no worker waits for the disk.

  /// For a run that is added before any is handed out.
  void count_as_resumed(std::int64_t run) { resumed_[run] = true; }
  /// The watcher sees every row in run order, the last of them during tidy(). Set it first.
  void watch(RowWatcher watcher) { watcher_ = std::move(watcher); }
  /// Gives the observer the runs that are resumed, and then each one that is added. Set it first.
  void observe(ResultObserver observer);
  /// Call it often. It flushes the journal, which bounds what a power cut can take (a killed
  /// process loses nothing), and orders a long one as it grows, so that little is left to do at the
  /// end.
  void keep_up();
  /// Leaves summary.csv and costs.csv in run order, with each run once and nothing else. Nothing
  /// may follow it.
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
