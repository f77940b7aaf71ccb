// When a job tries active-set updates, and when it goes straight on.

#include "kernels/solver/active_set/active_set.hpp"

namespace deepcgs::detail {

namespace {

/// Most failed tries can be foreseen. A penalty that changes between slack and saturated takes
/// about four pivots, so more changes than this fraction of the rows cost what a cold solve does.
constexpr double kMostChanges = 0.16;
/// One such step is a jump in the data. This many in a row are noise,
constexpr int kRestlessSolves = 2;
/// in which no more tries are made once this many in a row have failed.
constexpr int kFailuresInNoise = 3;
/// A multiplier at this fraction of its weight is saturated, to what a solve resolves.
constexpr double kSaturated = 0.999;
/// These jobs have their workspace from the start, so that a step allocates nothing. In a larger
/// batch the others get theirs when they first need it, which condensed loops may never do.
constexpr int kReadySets = 256;

class ActiveSetPath final : public SolverPath {
 public:
  ActiveSetPath(std::shared_ptr<CpuEngines> engines, const Shape& shape, BatchSize size)
      : shared_(std::move(engines)),
        distant_solves_(size.states),
        restless_solves_(size.states),
        saturations_(size.states * shape.stride()) {
    sets_.resize(size.jobs);
    for (int job = 0; job < std::min(size.jobs, kReadySets); ++job)
      sets_[job] = std::make_unique<ActiveSet>(shape);
  }

  bool solve(const BatchView& batch, int count) override {
    return shared_->run(batch, count, [&](CpuEngine& engine, int index, const Deadline& deadline) {
      Job& job = batch.jobs[index];
      const int distant = std::exchange(distant_solves_[job.state], 0);
      if (!job.warm || !batch.outcomes[job.state].can_start_warm()) return false;
      auto verdict = ActiveSet::Verdict::too_far;

      int& restless = restless_solves_[job.state];
      restless = count_changes(batch, index) > kMostChanges * batch.shape.rows ? restless + 1 : 0;
      if (distant < kFailuresInNoise || (restless < kRestlessSolves && worth_trying(distant))) {
        engine.timed(kActiveSet, [&] {
          if (!sets_[index]) sets_[index] = std::make_unique<ActiveSet>(batch.shape);
          verdict = sets_[index]->solve(engine, engine.take(batch, index), job, deadline);
        });
      }
      if (verdict == ActiveSet::Verdict::too_far) {
        distant_solves_[job.state] = distant + 1;
        job.warm = false;  // From that far, the interior-point method does better cold.
      }
      return verdict == ActiveSet::Verdict::settled;
    });
  }

  void forget() override {
    std::ranges::fill(restless_solves_, 0);
    std::ranges::fill(saturations_, 0);
  }
  Profile profile() const override { return {sets_.front()->bytes()}; }

 private:
  /// Between the state's last two optima, of which it remembers the newer.
  int count_changes(const BatchView& batch, int index) {
    const Job job = batch.jobs[index];
    const double* weights = batch.problem(index).weight();
    const double* multipliers = batch.solution(job.state).multiplier();
    std::int8_t* kept = &saturations_[job.state * batch.shape.stride()];
    int changes = 0;
    // Kept columns change their places from one solve to the next.
    const int columns = job.kept != nullptr ? 0 : batch.matrices[job.matrix].columns;
    for (int i = 0; i < batch.shape.rows + columns; ++i) {
      const std::int8_t side = std::abs(multipliers[i]) < kSaturated * weights[i] ? 0
                               : multipliers[i] > 0                               ? 1
                                                                                  : -1;
      changes += std::exchange(kept[i], side) != side ? 1 : 0;
    }
    return changes;
  }

  std::shared_ptr<CpuEngines> shared_;
  /// One for each job, so that no job's history depends on which thread served it.
  std::vector<std::unique_ptr<ActiveSet>> sets_;
  /// By state: solves in a row whose optimum moved too far, or was not tried.
  std::vector<int> distant_solves_;
  /// By state: solves in a row that changed too many penalties.
  std::vector<int> restless_solves_;
  std::vector<std::int8_t> saturations_;  ///< By state, then coordinate.
};

}  // namespace

std::unique_ptr<SolverPath> make_active_set_path(std::shared_ptr<CpuEngines> engines,
                                                 const Shape& shape, BatchSize size) {
  return std::make_unique<ActiveSetPath>(std::move(engines), shape, size);
}

}  // namespace deepcgs::detail
