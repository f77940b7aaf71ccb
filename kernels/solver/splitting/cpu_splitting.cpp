#include "kernels/solver/splitting/cpu_splitting.hpp"

#include <array>

namespace deepcgs::detail {

namespace {

/// The most jobs that one thread advances together. Their vectors then fit in the level-2 cache
/// together with a panel, and V is read seldom enough to come from level 3.
constexpr int kJobsInStep = 24;

/// Advances jobs that share a metric. Each job has its own part of the scratch.
class JobsInStep {
 public:
  JobsInStep(const SplittingView& view, std::span<const SplittingJob> jobs, float* scratch)
      : view_(view), jobs_(jobs), scratch_(scratch) {}

  static Offset scratch_size(const SplittingView& view) {
    return view.stride() + view.row_stride();
  }

  void run(int rounds) const {
    each(Reflect{static_cast<int>(view_.stride())});
    for (int round = 0; round < rounds; ++round)
      run_round([&](const auto& stage) { each(stage); }, [&] { project(); });
  }

 private:
  template <class Stage>
  void each(const Stage& stage) const {
    for (std::size_t k = 0; k < jobs_.size(); ++k) {
      const JobArrays own = arrays(k);
      if (own.running()) stage(SerialTeam{}, own);
    }
  }

  /// Projects the points, and applies Shrink::advance() to the columns.
  void project() const {
    std::array<ProjectedVectors, kJobsInStep> vectors{};
    int count = 0;
    each([&](SerialTeam /*team*/, const JobArrays& own) {
      vectors.at(count++) = {own.point, own.t, own.point + view_.stride(), own.progress->shrink};
    });
    const MetricView& metric = jobs_.front().metric;
    dense_routines().project({metric.projector, metric.rows, metric.rows + jobs_.front().columns},
                             vectors.data(), count);
  }

  JobArrays arrays(std::size_t k) const {
    return {view_, jobs_[k], scratch_ + k * scratch_size(view_)};
  }

  const SplittingView& view_;
  std::span<const SplittingJob> jobs_;
  float* scratch_;
};

class CpuSplitting final : public SplittingEngine {
 public:
  CpuSplitting(ThreadPool& pool, const Shape& shape, int jobs)
      : pool_(&pool),
        scratch_size_(JobsInStep::scratch_size({{shape}}) * std::min(jobs, kJobsInStep)),
        scratch_(scratch_size_ * pool.size()) {
    groups_.reserve(jobs);
  }

  std::vector<float> lay_out(std::vector<float> v, int rows, int length) const override {
    return pack_projector(v, rows, length, dense_routines().panel_height);
  }

  void run(const SplittingView& view, std::span<const SplittingJob> jobs,
           const JobTask& task) override {
    for (const SplittingJob& own : jobs)
      std::visit([&](const auto& stage) { stage(SerialTeam{}, JobArrays(view, own, nullptr)); },
                 task);
  }

  void advance(const SplittingView& view, std::span<const SplittingJob> jobs, int rounds) override {
    const int each = (static_cast<int>(jobs.size()) + pool_->size() - 1) / pool_->size();
    groups_.clear();
    for_each_group(jobs, std::min(each, kJobsInStep),
                   [&](int first, int count) { groups_.push_back(jobs.subspan(first, count)); });
    pool_->run(static_cast<int>(groups_.size()), [&](int thread, int group) {
      JobsInStep(view, groups_[group], &scratch_[thread * scratch_size_]).run(rounds);
    });
  }

  int rounds_after(int /*done*/, std::span<const SplittingJob> /*jobs*/) const override {
    return 1;
  }

 private:
  ThreadPool* pool_;
  Offset scratch_size_;
  std::vector<float> scratch_;
  std::vector<std::span<const SplittingJob>> groups_;
};

}  // namespace

std::vector<float> pack_projector(std::span<const float> v, int rows, int length,
                                  int panel_height) {
  std::vector<float> packed;
  packed.reserve(2 * (Offset{rows} + panel_height) * (length + panel_height));
  const auto pack = [&](int height, int depth, Offset row_step, Offset depth_step) {
    for (int first = 0; first < height; first += panel_height) {
      for (int j = 0; j < depth; ++j) {
        for (int i = first; i < first + panel_height; ++i)
          packed.push_back(i < height ? v[i * row_step + j * depth_step] : 0);
      }
    }
  };
  pack(rows, length, 1, rows);
  pack(length, rows, rows, 1);
  return packed;
}

std::unique_ptr<SplittingEngine> make_cpu_splitting(ThreadPool& pool, const Shape& shape,
                                                    int jobs) {
  return std::make_unique<CpuSplitting>(pool, shape, jobs);
}

}  // namespace deepcgs::detail
