// Decides whether a job tries active-set updates, or goes straight to the next path.

#include "kernels/solver/active_set/active_set.hpp"

namespace deepcgs::detail {

namespace {

/// Most failed tries can be predicted. A penalty whose multiplier enters or leaves saturation takes
/// about four pivots. If the number of such changes exceeds this fraction of the rows, the updates
/// cost as much as a cold solve.
constexpr double kMostChanges = 0.16;
/// One solve with too many changes suggests a jump in the data. This many in a row suggest noise.
constexpr int kRestlessSolves = 2;
/// Under noise, the path stops trying once this many tries in a row have failed.
constexpr int kFailuresInNoise = 3;
/// A multiplier above this fraction of its weight counts as saturated, given the accuracy of a
/// solve.
constexpr double kSaturated = 0.999;
/// This many jobs get their workspace at the start, so that a step allocates nothing. In a larger
/// batch the other jobs get theirs on first use, which may never come in a condensed loop.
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
        // From so distant an optimum, the interior-point method is quicker with a cold start.
        job.warm = false;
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
  /// Counts the multipliers whose saturation differs between the state's last two optima, and
  /// remembers the saturations of the newer optimum.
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
  /// Each job has its own ActiveSet, so that no job's history depends on which thread served it.
  std::vector<std::unique_ptr<ActiveSet>> sets_;
  /// For each state, the number of consecutive solves in which the optimum moved too far, or no
  /// update was tried.
  std::vector<int> distant_solves_;
  /// For each state, the number of consecutive solves that changed too many penalties.
  std::vector<int> restless_solves_;
  /// For each state and coordinate, the sign of a saturated multiplier, or else zero.
  std::vector<std::int8_t> saturations_;
};

}  // namespace

std::unique_ptr<SolverPath> make_active_set_path(std::shared_ptr<CpuEngines> engines,
                                                 const Shape& shape, BatchSize size) {
  return std::make_unique<ActiveSetPath>(std::move(engines), shape, size);
}

}  // namespace deepcgs::detail
