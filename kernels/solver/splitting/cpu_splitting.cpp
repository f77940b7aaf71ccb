#include "kernels/solver/splitting/cpu_splitting.hpp"

#include <array>

namespace deepcgs::detail {

namespace {

/// The most lanes that one thread advances together. Their vectors then stay in the level-2 cache
/// beside a panel, and V is read seldom enough to come from level 3.
constexpr int kTeamOfLanes = 24;

/// Lanes on one metric, with a place in the scratch for each.
class LanesInStep {
 public:
  LanesInStep(const SplittingView& view, std::span<const Lane> lanes, float* scratch)
      : view_(view), lanes_(lanes), scratch_(scratch) {}

  static Offset scratch_size(const SplittingView& view) {
    return view.stride() + view.row_stride();
  }

  void run(int rounds) const {
    each(Reflect{static_cast<int>(view_.stride())});
    for (int round = 0; round < rounds; ++round) {
      for (int iteration = 1; iteration <= kRound; ++iteration) {
        if (iteration == kRound) each(RememberT{});
        project();
        each(AdvanceRows{});
      }
      each(JudgeLane{kRound});
    }
  }

 private:
  template <class Stage>
  void each(const Stage& stage) const {
    for (std::size_t k = 0; k < lanes_.size(); ++k) {
      const LaneArrays lane = arrays(k);
      if (lane.running()) stage(SerialTeam{}, lane);
    }
  }

  /// Also applies Shrink::advance() to the columns.
  void project() const {
    std::array<ProjectedVectors, kTeamOfLanes> vectors{};
    int count = 0;
    each([&](SerialTeam /*team*/, const LaneArrays& lane) {
      vectors.at(count++) = {lane.point, lane.t, lane.point + view_.stride(),
                             lane.progress->shrink};
    });
    const MetricView& metric = lanes_.front().metric;
    dense_routines().project({metric.projector, metric.rows, metric.rows + lanes_.front().columns},
                             vectors.data(), count);
  }

  LaneArrays arrays(std::size_t k) const {
    return {view_, lanes_[k], scratch_ + k * scratch_size(view_)};
  }

  const SplittingView& view_;
  std::span<const Lane> lanes_;
  float* scratch_;
};

class CpuSplitting final : public SplittingEngine {
 public:
  CpuSplitting(ThreadPool& pool, const Shape& shape, int jobs)
      : pool_(&pool),
        scratch_size_(LanesInStep::scratch_size({{shape}}) * std::min(jobs, kTeamOfLanes)),
        scratch_(scratch_size_ * pool.size()) {
    groups_.reserve(jobs);
  }

  std::vector<float> lay_out(std::vector<float> v, int rows, int length) const override {
    return pack_projector(v, rows, length, dense_routines().panel_height);
  }

  void run(const SplittingView& view, std::span<const Lane> lanes, const LaneTask& task) override {
    for (const Lane& lane : lanes)
      std::visit([&](const auto& stage) { stage(SerialTeam{}, LaneArrays(view, lane, nullptr)); },
                 task);
  }

  void advance(const SplittingView& view, std::span<const Lane> lanes, int rounds) override {
    const int share = (static_cast<int>(lanes.size()) + pool_->size() - 1) / pool_->size();
    groups_.clear();
    for_each_group(lanes, std::min(share, kTeamOfLanes),
                   [&](int first, int count) { groups_.push_back(lanes.subspan(first, count)); });
    pool_->run(static_cast<int>(groups_.size()), [&](int thread, int group) {
      LanesInStep(view, groups_[group], &scratch_[thread * scratch_size_]).run(rounds);
    });
  }

  int rounds_after(int /*done*/, std::span<const Lane> /*lanes*/) const override { return 1; }

 private:
  ThreadPool* pool_;
  Offset scratch_size_;
  std::vector<float> scratch_;
  std::vector<std::span<const Lane>> groups_;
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
