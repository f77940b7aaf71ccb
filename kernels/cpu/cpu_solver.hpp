#pragma once

#include <memory>
#include <vector>

#include "kernels/cpu/active_set.hpp"
#include "kernels/cpu/thread_pool.hpp"

namespace deepcgs::detail {

/// Shares the jobs among threads. A warm job tries active-set updates first.
class CpuSolver final : public BatchSolver {
 public:
  CpuSolver(Backend& backend, ThreadPool& pool, std::shared_ptr<const MatrixSet> matrices,
            const SolverSettings& settings, BatchSize size);

  void solve(int count) override;
  std::size_t workspace_bytes() const override;
  void start_profile() override;
  Profile profile() const override;

 private:
  void solve_job(CpuEngine& engine, int job);

  ThreadPool* pool_;
  std::shared_ptr<const MatrixSet> matrices_;
  SolverSettings settings_;
  std::vector<MatrixView> views_;
  std::vector<CpuEngine> engines_;
  /// One for each job, so that no job's history depends on which thread served it.
  std::vector<ActiveSet> active_sets_;
  std::vector<int> pending_;
};

}  // namespace deepcgs::detail
