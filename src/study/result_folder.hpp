#pragma once

// A study's results on disk. summary.csv is also its journal: a run counts as finished once its
// row is there, and its trajectory is written before that.

#include <chrono>
#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "src/study/output_file.hpp"
#include "src/study/value.hpp"

namespace deepcgs::detail {

struct RunResult {
  std::int64_t run = 0;
  bool failed = false;
  std::string row;         ///< With its line feed.
  std::string trajectory;  ///< Empty if it is not kept.
};

/// Throws InputError if another process is writing the folder.
std::unique_ptr<OutputFile> lock_folder(const std::filesystem::path& folder);

class ResultFolder {
 public:
  /// Throws InputError unless the folder can take this study, and then changes nothing.
  static void check(const std::filesystem::path& folder, const Value& study, bool resume);

  ResultFolder(std::filesystem::path folder, const Value& study, std::string header,
               std::int64_t runs, bool resume);

  /// As the folder was found.
  const std::vector<bool>& resumed() const { return resumed_; }
  std::int64_t finished() const;
  std::int64_t failed() const;

  /// For any thread.
  void add(std::span<const RunResult> results);
  /// A killed process loses nothing that it has added; this bounds what a power cut can take. For
  /// the owner's thread, so that no worker waits for the disk.
  void flush_if_due();
  /// Leaves summary.csv in run order, with each run once and nothing else.
  void tidy();

 private:
  std::filesystem::path summary() const { return folder_ / "summary.csv"; }
  std::vector<bool> rewrite_summary();

  std::filesystem::path folder_;
  std::string header_;
  std::int64_t runs_;
  std::unique_ptr<OutputFile> lock_;
  std::unique_ptr<OutputFile> journal_;
  std::vector<bool> resumed_;
  mutable std::mutex mutex_;
  std::int64_t finished_ = 0;
  std::int64_t failed_ = 0;
  std::int64_t flushed_rows_ = 0;
  std::chrono::steady_clock::time_point flushed_at_;
};

}  // namespace deepcgs::detail
