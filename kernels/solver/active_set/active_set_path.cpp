// When a job tries active-set updates, and when it goes straight on.

#include "kernels/solver/active_set/active_set.hpp"

namespace deepcgs::detail {

namespace {

/// Under heavy noise every optimum is too far from the last, and each try wastes about a cold
/// solve. So tries thin out by powers of two, to one in this many solves.
constexpr int kRetryPeriod = 8;

bool worth_trying(int distant_solves) {
  return (distant_solves & (distant_solves - 1)) == 0 || distant_solves % kRetryPeriod == 0;
}

class ActiveSetPath final : public SolverPath {
 public:
  ActiveSetPath(std::shared_ptr<CpuEngines> engines, const Shape& shape, BatchSize size)
      : shared_(std::move(engines)), distant_solves_(size.states) {
    sets_.reserve(size.jobs);
    for (int job = 0; job < size.jobs; ++job) sets_.emplace_back(shape);
  }

  bool solve(const BatchView& batch, int count) override {
    return shared_->run(batch, count, [&](CpuEngine& engine, int index, const Deadline& deadline) {
      Job& job = batch.jobs[index];
      const int distant = std::exchange(distant_solves_[job.state], 0);
      if (!job.warm || !batch.outcomes[job.state].can_start_warm()) return false;
      auto verdict = ActiveSet::Verdict::too_far;
      if (worth_trying(distant)) {
        engine.timed(kActiveSet, [&] {
          verdict = sets_[index].solve(engine, engine.take(batch, index), job, deadline);
        });
      }
      if (verdict == ActiveSet::Verdict::too_far) {
        distant_solves_[job.state] = distant + 1;
        job.warm = false;  // From that far, the interior-point method does better cold.
      }
      return verdict == ActiveSet::Verdict::settled;
    });
  }

  Profile profile() const override { return {sets_.front().bytes()}; }

 private:
  std::shared_ptr<CpuEngines> shared_;
  /// One for each job, so that no job's history depends on which thread served it.
  std::vector<ActiveSet> sets_;
  /// By state: solves in a row whose optimum moved too far, or was not tried.
  std::vector<int> distant_solves_;
};

}  // namespace

std::unique_ptr<SolverPath> make_active_set_path(std::shared_ptr<CpuEngines> engines,
                                                 const Shape& shape, BatchSize size) {
  return std::make_unique<ActiveSetPath>(std::move(engines), shape, size);
}

}  // namespace deepcgs::detail
