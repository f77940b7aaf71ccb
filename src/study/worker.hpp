#pragma once

#include <atomic>

#include "src/study/program_cache.hpp"
#include "src/study/result_folder.hpp"
#include "src/study/study_file.hpp"

namespace deepcgs::detail {

/// Where a worker gets its runs and leaves its results. For any thread.
class Exchange {
 public:
  virtual ~Exchange() = default;
  /// Up to that many runs; none when all are handed out.
  virtual std::vector<std::int64_t> take(int most) = 0;
  virtual void deliver(std::span<const RunResult> results) = 0;
};

/// What the workers of one process share.
struct Workshop {
  const StudyFile& study;
  ProgramCache& programs;
  Warnings& warnings;
  bool keep_all = false;
  std::atomic<bool> stopping{false};
};

/// Computes runs on one back end: one at a time on the CPU, and in batches on a GPU.
class Worker {
 public:
  Worker(Workshop& workshop, std::unique_ptr<Backend> backend);

  /// Returns when the runs are all handed out, or the workshop is stopping.
  void work(Exchange& exchange);
  /// Runs begun and not yet delivered, each counted by the share of it that is done.
  double under_way() const { return under_way_.load(std::memory_order_relaxed); }

 private:
  struct Stopped {};
  struct Run {
    std::int64_t number;
    int draw;
    std::shared_ptr<const Setup> setup;
  };
  void work_on(const std::vector<std::int64_t>& numbers, Exchange& exchange);
  void prepare(const Run& first, int count);
  void simulate(std::span<const Run> runs, Exchange& exchange);
  void refuse(std::int64_t run, const std::string& method, const char* cause,
              Exchange& exchange) const;

  Workshop* workshop_;
  std::unique_ptr<Backend> backend_;
  std::int64_t point_ = -1;
  std::shared_ptr<const Setup> setup_;
  std::string batch_key_;
  std::shared_ptr<const Course> course_;
  std::unique_ptr<ClosedLoops> loops_;
  std::atomic<double> under_way_{0};
};

}  // namespace deepcgs::detail
