// The splitting on a GPU: one block for each lane, and two cuBLAS products for each metric. The
// host queues whole rounds without waiting.

#include "kernels/base/cuda/block_team.cuh"
#include "kernels/solver/splitting/cuda/cuda_splitting.cuh"

namespace deepcgs::detail {

namespace {

/// The lanes in flight. Their points lie side by side, so those on one metric form a matrix.
struct LaneFleet {
  SplittingView view;
  const Lane* lanes;
  float* points;
};

template <class Stage>
__global__ void __launch_bounds__(kMaxTeam, 1)
    run_lanes(const __grid_constant__ LaneFleet fleet, Stage stage, bool only_running) {
  const LaneArrays lane(fleet.view, fleet.lanes[blockIdx.x],
                        fleet.points + blockIdx.x * fleet.view.stride());
  const bool skipped = only_running && !lane.running();
  __syncthreads();  // The stage may end the lane.
  if (!skipped) stage(BlockTeam{}, lane);
}

/// What the CPU fuses into its second product.
struct ApplyProjection {
  const float* corrections;
  Offset stride;

  __device__ void operator()(const BlockTeam& /*team*/, const LaneArrays& lane) const {
    const Shrink shrink = lane.progress->shrink;
    for (const int i : BlockTeam::share(lane.size)) {
      const float x = lane.point[i] - corrections[blockIdx.x * stride + i];
      lane.point[i] = i < lane.rows ? x : shrink.advance(lane.t[i], x);
    }
  }
};

class CudaSplitting final : public SplittingEngine {
 public:
  CudaSplitting(Memory& memory, const Device& device, const Shape& shape, int jobs)
      : device_(&device),
        fleet_{{{shape}}, nullptr, nullptr},
        on_device_(memory, jobs),
        points_(memory, jobs * fleet_.view.stride()),
        corrections_(memory, points_.size()),
        images_(memory, jobs * fleet_.view.row_stride()) {}

  std::vector<float> lay_out(std::vector<float> v, int /*rows*/, int /*length*/) const override {
    return v;
  }

  void run(const SplittingView& view, std::span<const Lane> lanes, const LaneTask& task) override {
    take(view, lanes);
    std::visit([&](const auto& stage) { each(stage, false); }, task);
  }

  void advance(const SplittingView& view, std::span<const Lane> lanes, int rounds) override {
    const NvtxRange range("splitting");
    take(view, lanes);
    run_rounds(*this, view, rounds);
  }

  /// Lanes that have settled are multiplied until the next look, so looks come ever more rarely.
  int rounds_after(int done) const override { return larger(kFirstRounds, done); }

  template <class Stage>
  void each(const Stage& stage, bool only_running = true) {
    const Shape& shape = fleet_.view.batch.shape;
    device_->launch("a splitting stage", run_lanes<Stage>, dim3(lanes_.size()),
                    team_size(shape.rows + shape.columns), fleet_, stage, only_running);
  }

  void project() {
    const auto stride = static_cast<int>(fleet_.view.stride());
    const auto row_stride = static_cast<int>(fleet_.view.row_stride());
    const float one = 1;
    const float zero = 0;
    for_each_group(lanes_, static_cast<int>(lanes_.size()), [&](Offset first, int count) {
      const MetricView& metric = lanes_[first].metric;
      const int length = metric.rows + lanes_[first].columns;
      float* images = images_.data() + first * row_stride;
      check(cublasSgemm(device_->blas(), CUBLAS_OP_N, CUBLAS_OP_N, metric.rows, count, length, &one,
                        metric.projector, metric.rows, points_.data() + first * stride, stride,
                        &zero, images, row_stride),
            "cublasSgemm");
      check(cublasSgemm(device_->blas(), CUBLAS_OP_T, CUBLAS_OP_N, length, count, metric.rows, &one,
                        metric.projector, metric.rows, images, row_stride, &zero,
                        corrections_.data() + first * stride, stride),
            "cublasSgemm");
    });
    each(ApplyProjection{corrections_.data(), stride});
  }

 private:
  /// About what a lane of a noisy loop needs.
  static constexpr int kFirstRounds = 6;

  void take(const SplittingView& view, std::span<const Lane> lanes) {
    device_->select();
    lanes_ = lanes;
    on_device_.write(lanes);
    fleet_ = {view, on_device_.data(), points_.data()};
  }

  const Device* device_;
  LaneFleet fleet_;
  std::span<const Lane> lanes_;
  Buffer<Lane> on_device_;
  Buffer<float> points_;
  Buffer<float> corrections_;  ///< VᵀV · point.
  Buffer<float> images_;
};

}  // namespace

std::unique_ptr<SplittingEngine> make_cuda_splitting(Memory& memory, const Device& device,
                                                     const Shape& shape, int jobs) {
  return std::make_unique<CudaSplitting>(memory, device, shape, jobs);
}

}  // namespace deepcgs::detail
