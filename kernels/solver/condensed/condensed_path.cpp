#include "kernels/solver/condensed/condensed_path.hpp"

namespace deepcgs::detail {

CondensedPath::CondensedPath(const CondensedSource& source, const Tolerances& tolerances, int jobs,
                             int readings, int rows)
    : source_(&source), tolerances_(tolerances) {
  for (int job = 0; job < jobs; ++job) solvers_.emplace_back(readings, rows);
}

bool CondensedPath::solve(const BatchView& batch, int count) {
  bool left = false;
  for (int job = 0; job < count; ++job) {
    if (batch.jobs[job].open()) batch.jobs[job].settled = settle(batch, job);
    left = left || batch.jobs[job].open();
  }
  return left;
}

bool CondensedPath::settle(const BatchView& batch, int job) {
  const std::shared_ptr<const CondensedProblem>* problem = source_->problem(job);
  if (problem == nullptr) return false;
  CondensedSolver& solver = solvers_[job];
  source_->read(job, **problem, solver.take(*problem));
  if (!solver.solve(tolerances_)) return false;
  const int state = batch.jobs[job].state;
  const Solution solution = batch.solution(state);
  const std::vector<int>& rows = (*problem)->rows;
  for (int k = 0; k < std::ssize(rows); ++k) {
    solution.x()[rows[k]] = solver.kept_rows()[k];
    solution.multiplier()[rows[k]] = solver.multiplier(k);
  }
  source_->write(job, solver.kept_rows() + rows.size());
  batch.outcomes[state] = {Status::solved, Path::condensed, 0, solver.pivots()};
  return true;
}

void CondensedPath::forget() {
  for (CondensedSolver& solver : solvers_) solver.forget();
}

}  // namespace deepcgs::detail
