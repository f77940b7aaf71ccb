#include "kernels/cuda/block_team.cuh"
#include "kernels/cuda/cuda_solver.cuh"
#include "kernels/task.hpp"

namespace deepcgs::detail {
namespace {

constexpr int kTaskTeam = 32;

template <class Work>
__global__ void __launch_bounds__(kTaskTeam, 1) run_task(const __grid_constant__ Work work) {
  work(BlockTeam{}, static_cast<int>(blockIdx.x));
}

class CudaBackend final : public Backend {
 public:
  explicit CudaBackend(int rank) : device_(rank) {}

  bool is_cuda() const override { return true; }
  std::string hardware() const override { return device_.name(); }

  std::size_t available_bytes() const override {
    device_.select();
    std::size_t free = 0;
    std::size_t total = 0;
    check(cudaMemGetInfo(&free, &total), "cudaMemGetInfo");
    return free;
  }

  void* allocate(std::size_t bytes) override {
    device_.select();
    void* memory = nullptr;
    check(cudaMalloc(&memory, bytes), "cudaMalloc");
    Owner<void*, cudaFree> owner(memory);
    check(cudaMemsetAsync(memory, 0, bytes, device_.stream()), "cudaMemsetAsync");
    return owner.release();
  }

  // NOLINTNEXTLINE(bugprone-exception-escape): only the emulator's cudaFree can throw
  void release(void* memory) noexcept override { Destroyer<cudaFree>()(memory); }
  void upload(void* to, const void* from, std::size_t bytes) override {
    copy(to, from, bytes, cudaMemcpyHostToDevice);
  }
  void download(void* to, const void* from, std::size_t bytes) override {
    copy(to, from, bytes, cudaMemcpyDeviceToHost);
  }

  void launch(const Task& task, int count) override {
    const NvtxRange range("loop task");
    device_.select();
    const auto run = [&](const auto& work) {
      device_.launch("a loop task", run_task<std::decay_t<decltype(work)>>, dim3(count), kTaskTeam,
                     work);
    };
    if (count > 0) std::visit(run, task.work);
  }

  void* stream() const override { return device_.stream(); }

  std::unique_ptr<BatchSolver> make_solver(std::shared_ptr<const MatrixSet> matrices,
                                           const SolverSettings& settings,
                                           BatchSize size) override {
    return make_cuda_solver(*this, device_, *matrices, settings, size);
  }

 private:
  /// Waits, so that the host's side of the copy is free to use on return.
  void copy(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind) const {
    device_.select();
    check(cudaMemcpyAsync(to, from, bytes, kind, device_.stream()), "cudaMemcpyAsync");
    device_.wait();
  }

  Device device_;
};

}  // namespace

std::unique_ptr<Backend> make_cuda_backend(int rank) { return std::make_unique<CudaBackend>(rank); }

}  // namespace deepcgs::detail
