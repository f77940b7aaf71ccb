#pragma once

#include <atomic>
#include <chrono>

#include "src/study/config/study_file.hpp"
#include "src/study/run/exchange.hpp"
#include "src/study/run/program_cache.hpp"

namespace deepcgs::detail {

/// What the workers of one process share.
struct Workshop {
  const StudyFile& study;
  ProgramCache& programs;
  Warnings& warnings;
  bool keep_all = false;
  /// A worker that has spent this long on a chunk gives back the rest of it.
  std::chrono::milliseconds patience{1000};
  std::atomic<bool> stopping{false};
  /// Some exact run has solved most of its steps from cold.
  std::atomic<bool> mostly_cold{false};
};

/// Computes runs on one back end: in batches on a GPU or if they are fast, and otherwise one at a
/// time.
class Worker {
 public:
  Worker(Workshop& workshop, std::unique_ptr<Backend> backend);

  /// Returns when the study is over, or the workshop is stopping.
  void work(Exchange& exchange);
  /// Runs begun and not yet delivered, each counted by the share of it that is done.
  double under_way() const { return under_way_.load(std::memory_order_relaxed); }

 private:
  struct Stopped {};
  struct Run {
    std::int64_t number;
    int draw;
    std::shared_ptr<const Setup> setup;
    int bank = 0;
  };
  using Clock = std::chrono::steady_clock;

  std::vector<std::int64_t> await_chunk(int size, Exchange& exchange) const;
  /// Returns those not begun by the deadline.
  std::vector<std::int64_t> work_on(const std::vector<std::int64_t>& numbers,
                                    Clock::time_point deadline, Exchange& exchange);
  std::map<std::string, std::vector<Run>> batches_of(const std::vector<std::int64_t>& numbers,
                                                     Exchange& exchange);
  /// Computes or refuses as many of the first runs as make one batch, and returns their number.
  std::size_t work_on_batch(const std::string& key, std::span<Run> runs, Exchange& exchange);
  /// Readies the loops for the first runs, and returns how many they serve. Throws InputError if
  /// the very first is at fault.
  std::size_t prepare(const std::string& key, std::span<Run> runs);
  /// How many loops like this one to advance together.
  int loops_in_step(const Setup& setup) const;

  void poll_stop() const;
  void simulate(std::span<const Run> runs, Exchange& exchange);
  void refuse(std::int64_t run, const std::string& method, const char* cause, Exchange& exchange,
              const std::vector<double>& drawn = {}) const;

  Workshop* workshop_;
  std::unique_ptr<Backend> backend_;

  std::int64_t point_ = -1;
  std::shared_ptr<const Setup> setup_;
  std::string batch_key_;

  std::size_t most_loops_ = SIZE_MAX;  ///< Lowered when the GPU's memory runs out.
  std::shared_ptr<const Program> program_;
  std::shared_ptr<const Course> course_;
  std::unique_ptr<ClosedLoops> loops_;
  std::atomic<double> under_way_{0};
  double seconds_unattended_ = 0;
};

}  // namespace deepcgs::detail
