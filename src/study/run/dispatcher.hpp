#pragma once

#include <condition_variable>
#include <mutex>
#include <set>

#include "src/study/run/exchange.hpp"

namespace deepcgs::detail {

/// Hands out the offered runs that the folder lacks, lowest number first.
class Dispatcher final : public Exchange {
 public:
  /// `workers` is the approximate number of workers that share the runs.
  Dispatcher(ResultFolder& folder, int workers) : folder_(&folder), workers_(workers) {}
  /// Offers the runs from `first` to `last` − 1, and then closes.
  Dispatcher(ResultFolder& folder, std::int64_t first, std::int64_t last, int workers)
      : Dispatcher(folder, workers) {
    offer(first, last);
    close();
  }

  /// Offers the runs from `first` to `last` − 1. The earlier offers must be finished. `given` has
  /// an entry for each run, or is empty.
  void offer(std::int64_t first, std::int64_t last, std::vector<GivenRun> given = {});
  /// Declares that no more runs will be offered, so the workers may stop once the last is finished.
  void close();
  /// Waits for up to `time`, and returns whether all the offered runs are finished.
  bool wait(std::chrono::milliseconds time);

  std::optional<std::vector<std::int64_t>> take(int most) override;
  std::optional<GivenRun> given(std::int64_t run) override;
  void give_back(std::span<const std::int64_t> runs) override;
  void deliver(std::span<const RunResult> results) override;

 private:
  ResultFolder* folder_;
  int workers_;
  std::mutex mutex_;
  std::condition_variable finished_;
  bool closed_ = false;
  std::int64_t first_ = 0;
  std::vector<GivenRun> given_;
  std::int64_t next_ = 0;
  std::set<std::int64_t> given_back_;
  std::int64_t unassigned_ = 0;
  std::int64_t unfinished_ = 0;
};

}  // namespace deepcgs::detail
