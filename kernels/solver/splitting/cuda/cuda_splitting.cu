// The splitting on a GPU, with one block for each job. An iteration takes two cuBLAS products for
// each metric, and one kernel. The last few jobs run to their end in a single launch, as do jobs
// whose metrics are shared by too few others.

#include <algorithm>
#include <array>
#include <climits>

#include "kernels/dense/cuda/block_projection.cuh"
#include "kernels/solver/splitting/cuda/cuda_splitting.cuh"

namespace deepcgs::detail {

namespace {

/// The jobs that are being solved. Their points lie side by side, so the points of jobs that share
/// a metric form a matrix.
struct JobBatch {
  SplittingView view;
  const SplittingJob* jobs;
  float* points;

  __device__ JobArrays own() const {
    return {view, jobs[blockIdx.x], points + blockIdx.x * view.stride()};
  }
};

/// Gives every thread of the block the same answer, although a stage may end the job at any time.
__device__ bool still_running(const JobArrays& own) {
  __syncthreads();
  const bool running = own.running();
  __syncthreads();
  return running;
}

/// Does the part of an iteration that follows the projection of the point.
__device__ void end_iteration(const JobArrays& own, int iteration) {
  const BlockTeam team;
  const bool judged = iteration % kRound == 0;
  if (judged) {
    RememberT{}(team, own);
    __syncthreads();
  }
  const Shrink shrink = own.progress->shrink;
  for (const int i : BlockTeam::indices(own.rows, own.size))
    own.point[i] = shrink.advance(own.t[i], own.point[i]);
  AdvanceRows{}(team, own);
  if (judged) JudgeJob{kRound}(team, own);
}

template <class Stage>
__global__ void __launch_bounds__(kMaxTeam, 1)
    run_jobs(const __grid_constant__ JobBatch list, Stage stage) {
  stage(BlockTeam{}, list.own());
}

__global__ void __launch_bounds__(kMaxTeam, 1)
    follow_products(const __grid_constant__ JobBatch list, int number) {
  const JobArrays own = list.own();
  if (still_running(own)) end_iteration(own, number);
}

// Left to itself, the compiler takes so many registers that only two blocks share a multiprocessor.
__global__ void __launch_bounds__(kMaxTeam, 3)
    iterate_alone(const __grid_constant__ JobBatch list, int iterations) {
  const JobArrays own = list.own();
  const BlockProjector v{own.metric.projector, padded(own.size), own.rows};
  for (int iteration = 1; iteration <= iterations && still_running(own); ++iteration) {
    v.project(own.point);
    end_iteration(own, iteration);
  }
}

class CudaSplitting final : public SplittingEngine {
 public:
  CudaSplitting(Memory& memory, const Device& device, const Shape& shape, int jobs)
      : device_(&device),
        list_{{{shape}}, nullptr, nullptr},
        on_device_(memory, jobs),
        points_(memory, jobs * list_.view.stride()),
        images_(memory, jobs * list_.view.row_stride()) {}

  std::vector<float> lay_out(std::vector<float> v, int rows, int length) const override {
    std::vector<float> by_rows(Offset{padded(rows)} * padded(length));
    for (Offset i = 0; i < rows; ++i) {
      for (Offset j = 0; j < length; ++j) by_rows[i * padded(length) + j] = v[j * rows + i];
    }
    return by_rows;
  }

  void run(const SplittingView& view, std::span<const SplittingJob> jobs,
           const JobTask& task) override {
    const NvtxRange range("splitting");
    take(view, jobs);
    std::visit([&](const auto& stage) { each(stage); }, task);
  }

  void advance(const SplittingView& view, std::span<const SplittingJob> jobs, int rounds) override {
    const NvtxRange range("splitting");
    take(view, jobs);
    each(Reflect{static_cast<int>(view.stride())});
    const bool last_jobs =
        rounds > kLooks.back() && std::ssize(jobs) <= kLastJobsEach * device_->multiprocessors();
    const int together =
        last_jobs || are_better_alone(jobs) ? 0 : smaller(rounds, kMostRoundsTogether);
    for (int iteration = 1; iteration <= together * kRound; ++iteration) {
      project();
      launch<follow_products>(iteration);
    }
    if (rounds == together) return;
    const NvtxRange last("last jobs");
    launch<iterate_alone>((rounds - together) * kRound);
  }

  int rounds_after(int done, std::span<const SplittingJob> jobs) const override {
    const auto* look = std::ranges::upper_bound(kLooks, done);
    return look == kLooks.end() || are_better_alone(jobs) ? INT_MAX : *look - done;
  }

 private:
  /// The rounds after which the host looks for settled jobs and drops them. Until then, settled
  /// jobs stay in the products. A noisy loop needs about six rounds. With the waits at the start
  /// and the end, a step waits four times.
  static constexpr std::array kLooks = {6, 10};
  /// After the last look, most jobs are about to settle. Up to this many jobs for each
  /// multiprocessor then continue in iterate_alone(). A larger number first share their products
  /// for up to kMostRoundsTogether more rounds.
  static constexpr long kLastJobsEach = 4;
  static constexpr int kMostRoundsTogether = 20;

  /// Whether iterate_alone() is quicker than cuBLAS. A block computes its own products in about the
  /// time of the cuBLAS calls for two metrics.
  bool are_better_alone(std::span<const SplittingJob> jobs) const {
    long metrics = 0;
    for_each_group(jobs, INT_MAX, [&](int /*first*/, int /*count*/) { ++metrics; });
    return 2 * std::ssize(jobs) <= larger(metrics, 2L) * device_->multiprocessors();
  }

  void take(const SplittingView& view, std::span<const SplittingJob> jobs) {
    device_->select();
    jobs_ = jobs;
    on_device_.write(jobs);
    list_ = {view, on_device_.data(), points_.data()};
  }

  template <auto kKernel, class Argument>
  void launch(const Argument& argument) const {
    const Shape& shape = list_.view.batch.shape;
    device_->launch<kKernel>(dim3(jobs_.size()), team_size(shape.rows + shape.columns), list_,
                             argument);
  }
  template <class Stage>
  void each(const Stage& stage) const {
    launch<run_jobs<Stage>>(stage);
  }

  void project() const {
    const NvtxRange range("projections");
    const auto stride = static_cast<int>(list_.view.stride());
    const auto row_stride = static_cast<int>(list_.view.row_stride());
    const float one = 1;
    const float minus_one = -1;
    const float zero = 0;
    for_each_group(jobs_, INT_MAX, [&](Offset first, int count) {
      const MetricView& metric = jobs_[first].metric;
      const int length = metric.rows + jobs_[first].columns;
      float* points = points_.data() + first * stride;
      float* images = images_.data() + first * row_stride;
      call<cublasSgemm>(device_->blas(), CUBLAS_OP_T, CUBLAS_OP_N, metric.rows, count, length, &one,
                        metric.projector, padded(length), points, stride, &zero, images,
                        row_stride);
      call<cublasSgemm>(device_->blas(), CUBLAS_OP_N, CUBLAS_OP_N, length, count, metric.rows,
                        &minus_one, metric.projector, padded(length), images, row_stride, &one,
                        points, stride);
    });
  }

  const Device* device_;
  JobBatch list_;
  std::span<const SplittingJob> jobs_;
  Buffer<SplittingJob> on_device_;
  Buffer<float> points_;
  Buffer<float> images_;  ///< V · point.
};

}  // namespace

std::unique_ptr<SplittingEngine> make_cuda_splitting(Memory& memory, const Device& device,
                                                     const Shape& shape, int jobs) {
  return std::make_unique<CudaSplitting>(memory, device, shape, jobs);
}

}  // namespace deepcgs::detail
