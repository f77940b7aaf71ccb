#pragma once

#include <optional>

#include "src/study/config/given_run.hpp"
#include "src/study/results/result_folder.hpp"

namespace deepcgs::detail {

/// Where a worker gets its runs and leaves its results. For any thread.
class Exchange {
 public:
  virtual ~Exchange() = default;
  /// Up to that many runs, or nullopt once the study is over. The list is empty while other workers
  /// hold all that are left, since they may yet give some back.
  virtual std::optional<std::vector<std::int64_t>> take(int most) = 0;
  /// For a run that has just been taken, once. It is empty for one of the study's own.
  virtual std::optional<GivenRun> given(std::int64_t /*run*/) { return std::nullopt; }
  virtual void give_back(std::span<const std::int64_t> runs) = 0;
  virtual void deliver(std::span<const RunResult> results) = 0;
  /// Lends the exchange a busy worker's thread for a moment, which is cheaper than waking another.
  virtual void attend() {}
};

}  // namespace deepcgs::detail
