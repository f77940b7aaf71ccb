#pragma once

#include <optional>

#include "src/study/config/given_run.hpp"
#include "src/study/results/result_folder.hpp"

namespace deepcgs::detail {

/// The source of a worker's runs, and the destination of its results. Any thread may use it.
class Exchange {
 public:
  virtual ~Exchange() = default;
  /// Returns up to `most` runs, or nullopt once the study is over. The list is empty while other
  /// workers hold all the remaining runs, since they may yet give some back.
  virtual std::optional<std::vector<std::int64_t>> take(int most) = 0;
  /// Returns the definition of a given run, or nothing for one of the study's own. Call it once for
  /// each run that has been taken.
  virtual std::optional<GivenRun> given(std::int64_t /*run*/) { return std::nullopt; }
  virtual void give_back(std::span<const std::int64_t> runs) = 0;
  virtual void deliver(std::span<const RunResult> results) = 0;
  /// Lets the exchange use a busy worker's thread for a moment, which is cheaper than waking
  /// another thread.
  virtual void attend() {}
};

}  // namespace deepcgs::detail
