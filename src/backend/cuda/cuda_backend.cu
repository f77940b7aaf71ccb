#define DEEPCGS_FEW_INLINED

#include "kernels/dense/cuda/block_products.cuh"
#include "kernels/sim/cuda/loop_runner.cuh"
#include "kernels/solver/interior_point/cuda/cuda_path.cuh"
#include "kernels/solver/qp/cuda/cuda_qps.cuh"
#include "kernels/solver/splitting/cuda/cuda_splitting.cuh"
#include "src/backend/cuda/cuda_backend.hpp"
#include "src/backend/cuda/cuda_ceilings.cuh"
#include "src/backend/cuda/device_memory.cuh"
#include "src/backend/task.hpp"

namespace deepcgs::detail {
namespace {

/// The number of threads that run one task. One warp is enough, since a task iterates over a few
/// channels or a few hundred rows.
constexpr int kTaskTeam = 32;
/// This many loops give each multiprocessor of a large GPU some tens of blocks.
constexpr int kLoopsToFill = 4096;

template <class Work>
__global__ void __launch_bounds__(kTaskTeam, 1)
    run_task(const __grid_constant__ std::remove_cvref_t<decltype(Work::view)> view) {
  Work{view}(BlockTeam{}, static_cast<int>(blockIdx.x));
}

class CudaBackend final : public DeviceMemory {
 public:
  using DeviceMemory::DeviceMemory;

  BackendKind kind() const override { return BackendKind::cuda; }
  std::string hardware() const override { return device().name(); }
  std::map<std::string, std::string> details() const override { return device().details(); }
  Capabilities capabilities() const override {
    return {1, kLoopsToFill, false, device().multiprocessors(), device().sharers()};
  }
  std::unique_ptr<Backend> make_sibling() const override { return nullptr; }

  void launch(const Task& task, int count) override {
    const NvtxRange range("loop task");
    device().select();
    const auto run = [&](const auto& work) {
      device().template launch<run_task<std::decay_t<decltype(work)>>>(dim3(count), kTaskTeam,
                                                                       work.view);
    };
    if (count > 0) std::visit(run, task.work);
  }

  void step_plants(const Plant& plant, const PlantBatch& batch) override {
    if (plant.step_on_cuda) return plant.step_on_cuda(batch, device().stream());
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
    on_host.endings = nullptr;
    plant.step_on_cpu(on_host);
    if (!x.empty()) upload(batch.x, x.data(), x.size() * sizeof(double));
    upload(batch.y, y.data(), y.size() * sizeof(double));
  }

  PathChain make_paths(std::shared_ptr<const MatrixSet> matrices, const SolverSettings& settings,
                       BatchSize size) override {
    return make_cuda_paths(*this, device(), *matrices, settings, size);
  }

  std::unique_ptr<SplittingEngine> make_splitting(const Shape& shape, int jobs) override {
    return make_cuda_splitting(*this, device(), shape, jobs);
  }

  void run_ahead(const RunAhead& run) override { launch_run_ahead(device(), run); }

  void run_qps(const QpLaunch& launch, int workers) override {
    launch_qps(device(), launch, workers);
  }

  std::unique_ptr<CeilingWork> make_ceiling(Ceiling kind) override {
    return make_cuda_ceiling(*this, device(), kind);
  }
};

}  // namespace

std::unique_ptr<Backend> make_cuda_backend(LocalRank local) {
  return std::make_unique<CudaBackend>(local);
}

void step_builtin_plants(const BuiltinStepper& stepper, const PlantBatch& batch, void* stream) {
  Plant plant;
  set_stepper(plant, stepper);
  counter_of<step_plants<BuiltinStepper>>.add();
  plant.step_on_cuda(batch, stream);
}

std::string cuda_device_uuid(LocalRank local) { return device_uuid(local); }

}  // namespace deepcgs::detail
