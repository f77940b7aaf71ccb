#include "kernels/base/cuda/block_team.cuh"
#include "kernels/solver/interior_point/cuda/cuda_path.cuh"
#include "kernels/solver/splitting/cuda/cuda_splitting.cuh"
#include "src/backend/cuda/cuda_backend.hpp"
#include "src/backend/task.hpp"

namespace deepcgs::detail {
namespace {

/// One warp: a task's loops are over a few channels, or a few hundred rows.
constexpr int kTaskTeam = 32;
/// Some tens of blocks for each multiprocessor of a large GPU.
constexpr int kLoopsToFill = 4096;

template <class Work>
__global__ void __launch_bounds__(kTaskTeam, 1) run_task(const __grid_constant__ Work work) {
  work(BlockTeam{}, static_cast<int>(blockIdx.x));
}

class CudaBackend final : public Backend {
 public:
  explicit CudaBackend(int rank) : device_(rank) {}

  BackendKind kind() const override { return BackendKind::cuda; }
  std::string hardware() const override { return device_.name(); }
  Capabilities capabilities() const override { return {1, kLoopsToFill, false}; }
  std::unique_ptr<Backend> make_sibling() const override { return nullptr; }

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

  void step_plants(const Plant& plant, const PlantBatch& batch) override {
    if (plant.step_on_cuda) return plant.step_on_cuda(batch, device_.stream());
    const std::size_t count = batch.count;
    const std::vector<double> parameters = fetch(batch.parameter_values, count * batch.parameters);
    const std::vector<double> u = fetch(batch.u, count * batch.inputs);
    std::vector<double> x = fetch(batch.x, count * batch.states);
    std::vector<double> y(count * batch.outputs);
    PlantBatch on_host = batch;
    on_host.parameter_values = parameters.data();
    on_host.u = u.data();
    on_host.x = x.data();
    on_host.y = y.data();
    plant.step_on_cpu(on_host);
    if (!x.empty()) upload(batch.x, x.data(), x.size() * sizeof(double));
    upload(batch.y, y.data(), y.size() * sizeof(double));
  }

  PathChain make_paths(std::shared_ptr<const MatrixSet> matrices, const SolverSettings& settings,
                       BatchSize size) override {
    return make_cuda_paths(*this, device_, *matrices, settings, size);
  }

  std::unique_ptr<SplittingEngine> make_splitting(const Shape& shape, int jobs) override {
    return make_cuda_splitting(*this, device_, shape, jobs);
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

void step_builtin_plants(const BuiltinStepper& stepper, const PlantBatch& batch, void* stream) {
  Plant plant;
  std::visit([&](const auto& own) { set_stepper(plant, own); }, stepper);
  plant.step_on_cuda(batch, stream);
}

}  // namespace deepcgs::detail
