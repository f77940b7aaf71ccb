#include "src/solver/batch_solver.hpp"

#include <fmt/format.h>
#include <algorithm>
#include <utility>

namespace deepcgs {

const char* to_string(Status status) {
  static constexpr std::array kNames = {"solved",          "inaccurate",      "primal_infeasible",
                                        "dual_infeasible", "iteration_limit", "time_limit",
                                        "numerical_error", "invalid_data"};
  return kNames.at(static_cast<std::size_t>(status));
}

const char* to_string(Path path) {
  static constexpr std::array kNames = {"none",       "condensed",      "splitting",
                                        "active_set", "interior_point", "gradient"};
  return kNames.at(static_cast<std::size_t>(path));
}

namespace detail {

BatchSolver::BatchSolver(Backend& backend, const std::shared_ptr<const MatrixSet>& matrices,
                         const SolverSettings& settings, BatchSize size)
    : verbose_(settings.verbose),
      jobs_(backend, std::vector<Job>(size.jobs)),
      problems_(backend, size.jobs * matrices->shape().problem_size()),
      solutions_(backend, size.states * matrices->shape().solution_size()),
      outcomes_(backend, std::vector<Outcome>(size.states)) {
  PathChain chain = backend.make_paths(matrices, settings, size);
  view_ = {matrices->shape(), chain.matrices,    jobs_.data(),
           problems_.data(),  solutions_.data(), outcomes_.data()};
  paths_ = std::move(chain.paths);
}

void BatchSolver::solve(int count, const std::function<void()>& pose) {
  bool posed = !pose;
  auto path = paths_.begin();
  for (; path != paths_.end(); ++path) {
    if ((*path)->reads_problems() && !std::exchange(posed, true)) pose();
    if (!(*path)->solve(view_, count)) break;
  }
  for (auto earlier = paths_.begin(); earlier != path; ++earlier) (*earlier)->review(view_);
  if (verbose_) print_first_outcome(count);
}

void BatchSolver::print_first_outcome(int count) const {
  const std::vector<Job> jobs = jobs_.to_vector();
  const auto first = std::find_if(jobs.begin(), jobs.begin() + count,
                                  [](const Job& job) { return job.matrix >= 0; });
  if (first == jobs.begin() + count) return;
  Outcome outcome;
  outcomes_.read({&outcome, 1}, first->state);
  fmt::print(stderr, "path {}: {}, {} iterations, {} pivots\n", to_string(outcome.path),
             to_string(outcome.status), outcome.iterations, outcome.pivots);
}

void BatchSolver::forget() {
  outcomes_.clear();
  for (const auto& path : paths_) path->forget();
}

void BatchSolver::start_profile() {
  for (const auto& path : paths_) path->start_profile();
}

Profile BatchSolver::profile() const {
  Profile total;
  for (const auto& path : paths_) total += path->profile();
  return total;
}

}  // namespace detail
}  // namespace deepcgs
