#pragma once

#include <functional>

#include "src/backend/backend.hpp"

namespace deepcgs::detail {

/// The only entry point to the solver. It tries its paths (solution methods) in turn on the jobs
/// that are still unsolved. Callers fill view()'s jobs and problems, call solve(), and read the
/// solutions and outcomes. Each outcome names the path that gave it.
class BatchSolver {
 public:
  BatchSolver(Backend& backend, const std::shared_ptr<const MatrixSet>& matrices,
              const SolverSettings& settings, BatchSize size);

  /// Makes a path that is tried before all the others, and returns it.
  template <class Path, class... Arguments>
  Path* try_first(Arguments&&... arguments) {
    return static_cast<Path*>(
        paths_
            .insert(paths_.begin(), std::make_unique<Path>(std::forward<Arguments>(arguments)...))
            ->get());
  }
  /// Solves the first `count` jobs. If the problems are not yet written, `pose` writes those of the
  /// open jobs, and is called only if a path needs them.
  void solve(int count, const std::function<void()>& pose = {});
  /// Discards all warm starts.
  void forget();

  const BatchView& view() const { return view_; }
  const Buffer<Job>& jobs() const { return jobs_; }
  const Buffer<double>& problems() const { return problems_; }
  const Buffer<double>& solutions() const { return solutions_; }
  const Buffer<Outcome>& outcomes() const { return outcomes_; }

  /// These cover all the paths. See SolverPath.

  void start_profile();
  Profile profile() const;

 private:
  void print_first_outcome(int count) const;

  bool verbose_;
  Buffer<Job> jobs_;
  Buffer<double> problems_;
  Buffer<double> solutions_;
  Buffer<Outcome> outcomes_;
  BatchView view_;
  std::vector<std::unique_ptr<SolverPath>> paths_;
};

}  // namespace deepcgs::detail
