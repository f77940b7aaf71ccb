#pragma once

#include <algorithm>
#include <utility>

#include "kernels/base/deadline.hpp"
#include "kernels/base/thread_pool.hpp"
#include "kernels/solver/interior_point/cpu_engine.hpp"

namespace deepcgs::detail {

/// What the CPU's paths share: an engine for each thread, and each job's time limit.
class CpuEngines {
 public:
  CpuEngines(ThreadPool& pool, std::shared_ptr<const MatrixSet> matrices,
             const SolverSettings& settings, int jobs);

  const MatrixSet& matrices() const { return *matrices_; }
  const MatrixView* views() const { return views_.data(); }
  std::vector<CpuEngine>& engines() { return engines_; }

  /// Shares the open jobs among the threads. work(engine, job, deadline) returns whether it settled
  /// the job. If it did not, the next path gets the rest of the job's time. Returns whether any job
  /// is still open.
  template <class Work>
  bool run(const BatchView& batch, int count, const Work& work) {
    open_.clear();
    for (int job = 0; job < count; ++job) {
      if (batch.jobs[job].open()) open_.push_back(job);
    }
    pool_->run(static_cast<int>(open_.size()), [&](int thread, int index) {
      const int job = open_[index];
      const Deadline deadline(std::exchange(seconds_left_[job], time_limit_));
      batch.jobs[job].settled = work(engines_[thread], job, deadline);
      if (!batch.jobs[job].settled) seconds_left_[job] = deadline.seconds_left();
    });
    return std::any_of(open_.begin(), open_.end(), [&](int job) { return batch.jobs[job].open(); });
  }
  /// Whether this is the first open job. The answer is valid only during run().
  bool is_first(int job) const { return job == open_.front(); }

 private:
  ThreadPool* pool_;
  std::shared_ptr<const MatrixSet> matrices_;
  double time_limit_;
  std::vector<MatrixView> views_;
  std::vector<CpuEngine> engines_;
  std::vector<double> seconds_left_;
  std::vector<int> open_;
};

std::unique_ptr<SolverPath> make_interior_point_path(std::shared_ptr<CpuEngines> engines,
                                                     const SolverSettings& settings);

}  // namespace deepcgs::detail
