#pragma once

#include <mutex>
#include <set>

#include "src/study/run/exchange.hpp"

namespace deepcgs::detail {

/// Hands out the runs that the folder lacks, the lowest first.
class Dispatcher final : public Exchange {
 public:
  /// Only runs from `first` to before `last` count. `workers` is about how many share them.
  Dispatcher(ResultFolder& folder, std::int64_t first, std::int64_t last, int workers);

  std::int64_t pending_at_start() const { return pending_at_start_; }
  std::optional<std::vector<std::int64_t>> take(int most) override;
  void give_back(std::span<const std::int64_t> runs) override;
  void deliver(std::span<const RunResult> results) override;

 private:
  ResultFolder* folder_;
  std::int64_t pending_at_start_;
  int workers_;
  std::mutex mutex_;
  std::int64_t next_;
  std::set<std::int64_t> given_back_;
  std::int64_t unassigned_;
  std::int64_t unfinished_;
};

}  // namespace deepcgs::detail
