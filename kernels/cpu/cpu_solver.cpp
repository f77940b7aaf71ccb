#include "kernels/cpu/cpu_solver.hpp"

namespace deepcgs::detail {

CpuSolver::CpuSolver(Backend& backend, ThreadPool& pool, std::shared_ptr<const MatrixSet> matrices,
                     const SolverSettings& settings, BatchSize size)
    : BatchSolver(backend, matrices->shape(), size),
      pool_(&pool),
      matrices_(std::move(matrices)),
      settings_(settings) {
  for (const ScaledMatrix& matrix : matrices_->matrices()) views_.push_back(matrix.view());
  set_matrices(views_.data());
  const int threads = size.jobs > 1 ? pool.size() : 1;
  for (int thread = 0; thread < threads; ++thread)
    engines_.emplace_back(*matrices_, tolerances_of(settings));
  const Shape& shape = matrices_->shape();
  if (size.warm && settings.warm_start && settings.active_set && !shape.dense_p) {
    active_sets_.reserve(size.jobs);
    for (int job = 0; job < size.jobs; ++job) active_sets_.emplace_back(shape);
  }
  pending_.reserve(size.jobs);
}

void CpuSolver::solve(int count) {
  pending_.clear();
  for (int job = 0; job < count; ++job) {
    if (view().jobs[job].matrix >= 0) pending_.push_back(job);
  }
  pool_->run(static_cast<int>(pending_.size()),
             [&](int thread, int index) { solve_job(engines_[thread], pending_[index]); });
}

void CpuSolver::solve_job(CpuEngine& engine, int job) {
  const Deadline deadline(settings_.time_limit);
  const Instance& in = engine.take(view(), job);
  const bool verbose = settings_.verbose && job == pending_.front();
  int distant = 0;
  if (!active_sets_.empty() && !verbose && in.warm && in.outcome->status == Status::solved) {
    // Under heavy noise every optimum is far from the last, so updates are then tried ever more
    // rarely.
    distant = in.outcome->distant_solves;
    auto verdict = ActiveSet::Verdict::too_far;
    if (distant < 3 || distant == 4 || distant % 8 == 0) {
      engine.timed(kActiveSet, [&] {
        verdict = active_sets_[job].solve(engine, in, view().jobs[job], deadline);
      });
    }
    if (verdict == ActiveSet::Verdict::settled) return;
    distant = verdict == ActiveSet::Verdict::too_far ? distant + 1 : 0;
    if (distant > 0) engine.start_cold();
  }
  interior_point(engine, in.shape.row_form, deadline, verbose);
  in.outcome->distant_solves = distant;
}

std::size_t CpuSolver::workspace_bytes() const {
  return engines_.front().bytes() + (active_sets_.empty() ? 0 : active_sets_.front().bytes());
}

void CpuSolver::start_profile() {
  for (CpuEngine& engine : engines_) engine.start_profile();
}

Profile CpuSolver::profile() const {
  Profile total;
  for (const CpuEngine& engine : engines_) {
    for (int k = 0; k < kActivities; ++k) total.seconds[k] += engine.profile().seconds[k];
    total.flops += engine.profile().flops;
  }
  return total;
}

}  // namespace deepcgs::detail
