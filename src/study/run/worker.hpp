#pragma once

#include <atomic>
#include <chrono>

#include "src/study/results/result_rows.hpp"
#include "src/study/run/evaluator.hpp"
#include "src/study/run/exchange.hpp"

namespace deepcgs::detail {

/// What the workers of one process share.
struct WorkerContext {
  const StudyFile& study;
  const SummaryRows& rows;
  ProgramCache& programs;
  Warnings& warnings;
  bool keep_all = false;
  /// A worker that has spent this long on a chunk of runs gives back those that it has not begun.
  std::chrono::milliseconds patience{1000};
  std::atomic<bool> stopping{false};
  /// Whether some exact run has solved most of its steps without a warm start.
  std::atomic<bool> mostly_cold{false};
};

/// Takes chunks of a study's runs from an exchange, samples and evaluates them, and delivers their
/// results.
class Worker final : EvaluationObserver {
 public:
  Worker(WorkerContext& context, std::unique_ptr<Backend> backend)
      : context_(&context), evaluator_(std::move(backend), context.programs, context.warnings) {}

  /// Returns when the study is over, or is being stopped.
  void work(Exchange& exchange);
  /// The progress of the runs that are begun and not yet delivered, as the sum of their completed
  /// fractions.
  double under_way() const { return under_way_.load(std::memory_order_relaxed); }

 private:
  struct Stopped {};
  using Clock = std::chrono::steady_clock;

  std::vector<std::int64_t> await_chunk(int size) const;
  /// Gives each run its setting and its drawn values. A run with an invalid setting is delivered at
  /// once.
  Runs sample(const std::vector<std::int64_t>& numbers);
  void on_progress(double seconds, double runs) override;
  bool on_batch(std::span<const int> rows, std::span<LoopOutcome> outcomes) override;

  WorkerContext* context_;
  Evaluator evaluator_;
  Exchange* exchange_ = nullptr;
  std::int64_t point_ = -1;
  std::shared_ptr<const Setup> setup_;  ///< The setup of the grid point point_.
  Runs chunk_;
  std::vector<GivenRun> given_;  ///< One for each run of the chunk, or empty.
  Clock::time_point chunk_start_;
  std::atomic<double> under_way_{0};
  double seconds_unattended_ = 0;
};

}  // namespace deepcgs::detail
