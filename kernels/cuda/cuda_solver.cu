// The interior-point engine of a GPU: one block for each instance, and all of them in step.

#include <algorithm>
#include <array>
#include <chrono>

#include "kernels/cuda/cuda_solver.cuh"
#include "kernels/cuda/device_matrices.cuh"
#include "kernels/cuda/kkt_kernels.cuh"
#include "kernels/cuda/work_lists.cuh"
#include "kernels/solver/interior_point.hpp"
#include "src/solver/interrupt.hpp"

namespace deepcgs::detail {
namespace {

/// Many of the libraries' batched kernels stop here.
constexpr int kMaxSlots = 65535;
constexpr std::array kActivityNames = {"assembly", "factorisation", "triangular solves", "products",
                                       "vector work"};

template <class Stage>
__global__ void __launch_bounds__(kMaxTeam, 1)
    run_stage(const __grid_constant__ Fleet fleet, Stage stage) {
  stage(BlockTeam{}, fleet.instance(static_cast<int>(blockIdx.x)));
}

struct Slots {
  Buffer<Progress> progress;
  Buffer<double> work;
  Buffer<int> picks;
  Buffer<double> kkt;
  Buffer<double*> matrix_table;
  Buffer<double*> vector_table;
  Buffer<int> factor_info;
  Buffer<int> solve_info;  ///< One integer for a whole call, and so kept apart from factor_info.
};

class CudaSolver final : public BatchSolver {
 public:
  CudaSolver(Backend& backend, const Device& device, const MatrixSet& matrices,
             const SolverSettings& settings, BatchSize size)
      : BatchSolver(backend, matrices.shape(), size),
        device_(&device),
        settings_(settings),
        shape_(matrices.shape()),
        matrices_(backend, device, matrices),
        lists_(backend, device, size.jobs, static_cast<int>(matrices.matrices().size())) {
    set_matrices(matrices_.views());
    fleet_.batch = view();
    fleet_.tolerances = tolerances_of(settings);
    // The libraries take some memory of their own, on their first calls.
    const std::size_t fitting = backend.available_bytes() / 10 * 8 / slot_bytes();
    reserve_slots(backend, static_cast<int>(std::clamp<std::size_t>(
                               fitting, 1, std::min(size.jobs, kMaxSlots))));
  }

  void solve(int count) override {
    const NvtxRange range("solve");
    device_->select();
    lists_.group(view().jobs, count);
    const std::vector<int>& starts = lists_.starts();
    const auto capacity = static_cast<int>(slots_.progress.size());
    for (int first = 0; first < starts.back(); first += capacity) {
      const int last = std::min(first + capacity, starts.back());
      groups_.clear();
      for (int matrix = 0; matrix + 1 < static_cast<int>(starts.size()); ++matrix) {
        const int begin = std::max(starts[matrix], first);
        const int end = std::min(starts[matrix + 1], last);
        if (begin < end) groups_.push_back({matrix, begin - first, end - begin});
      }
      fleet_.jobs = lists_.sorted_jobs() + first;
      lists_.activate(last - first);
      list_active();
      interior_point(*this, shape_.row_form, Deadline(settings_.time_limit),
                     settings_.verbose && first == 0);
    }
  }

  std::size_t workspace_bytes() const override { return slot_bytes(); }
  void start_profile() override {
    profiling_ = true;
    profile_ = {};
  }
  Profile profile() const override { return profile_; }

  // The engine of interior_point().

  template <class Stage>
  void each(const Stage& stage, Activity activity = kStages) {
    timed(activity, [&] {
      device_->launch("a solver stage", run_stage<Stage>, dim3(lists_.active_count()),
                      team_size(shape_.rows + shape_.columns), fleet_, stage);
    });
  }

  void multiply_a(Vector from, Vector to) { multiply(Operator::a, from, to); }
  void multiply_at(Vector from, Vector to) { multiply(Operator::transposed, from, to); }
  void multiply_p(Vector from, Vector to) { multiply(Operator::p, from, to); }
  void clear_kkt() { each(ClearKkt{}, kAssembly); }

  void factorise() {
    const int order = shape_.kkt_order();
    const unsigned tiles = (order + kTile - 1) / kTile;
    if (profiling_) count_flops();
    timed(kAssembly, [&] {
      device_->launch("assemble", assemble, dim3(lists_.active_count(), tiles, tiles),
                      kAssemblyThreads, fleet_);
    });
    timed(kFactorisation, [&] {
      check(cusolverDnDpotrfBatched(device_->lapack(), CUBLAS_FILL_MODE_LOWER, order,
                                    slots_.matrix_table.data(), fleet_.kkt_leading_dimension(),
                                    slots_.factor_info.data(), lists_.active_count()),
            "cusolverDnDpotrfBatched");
    });
    each(InspectFactor{slots_.factor_info.data()}, kFactorisation);
  }

  void solve_reduced() {
    timed(kTriangularSolves, [&] {
      check(cusolverDnDpotrsBatched(device_->lapack(), CUBLAS_FILL_MODE_LOWER, shape_.kkt_order(),
                                    1, slots_.matrix_table.data(), fleet_.kkt_leading_dimension(),
                                    slots_.vector_table.data(), shape_.kkt_order(),
                                    slots_.solve_info.data(), lists_.active_count()),
            "cusolverDnDpotrsBatched");
    });
  }

  bool any_refining() { return lists_.count_refining(fleet_.progress) > 0; }

  int retire_finished() {
    poll_interrupt();
    const int before = lists_.active_count();
    lists_.drop_finished(fleet_.progress);
    fleet_.active = lists_.active();
    if (lists_.active_count() > 0 && lists_.active_count() < before) list_active();
    return lists_.active_count();
  }

  Progress first_progress() const {
    Progress first;
    slots_.progress.read({&first, 1});
    return first;
  }

 private:
  std::size_t slot_bytes() const {
    return sizeof(double) * (Instance::work_size(shape_) + fleet_.kkt_size()) +
           sizeof(int) * (shape_.stride() + 1) + sizeof(Progress) + 2 * sizeof(void*);
  }

  /// Another process may take memory at any time, so a failure is met by asking for half.
  void reserve_slots(Backend& backend, std::size_t count) {
    while (slots_.progress.size() == 0) {
      try {
        slots_ = {{backend, count},
                  {backend, count * Instance::work_size(shape_)},
                  {backend, count * shape_.stride()},
                  {backend, count * fleet_.kkt_size()},
                  {backend, count},
                  {backend, count},
                  {backend, count},
                  {backend, 1}};
      } catch (const OutOfDeviceMemory&) {
        if (count == 1)
          throw OutOfDeviceMemory("the GPU has no room for one instance, which needs " +
                                  std::to_string((slot_bytes() >> 20) + 1) + " MiB");
        count /= 2;
      }
    }
    fleet_.progress = slots_.progress.data();
    fleet_.work = slots_.work.data();
    fleet_.picks = slots_.picks.data();
    fleet_.kkt = slots_.kkt.data();
  }

  void list_active() {
    fleet_.active = lists_.active();
    each(WritePointerTables{slots_.matrix_table.data(), slots_.vector_table.data()});
  }

  // Finished instances are multiplied too: that costs less than gathering the rest.
  void multiply(Operator which, Vector from, Vector to) {
    timed(kProducts, [&] {
      matrices_.multiply(which, groups_, fleet_.work + from * shape_.stride(),
                         fleet_.work + to * shape_.stride(),
                         static_cast<int>(Instance::work_size(shape_)));
    });
  }

  void count_flops() {
    std::vector<Progress> all(groups_.back().first + groups_.back().count);
    slots_.progress.read(all);
    for (const Progress& one : all) {
      if (one.phase == Phase::finished) continue;
      profile_.flops += (one.orthogonal ? 2 : 1) * assembly_flops(shape_.kkt_order(), one.vectors) +
                        cholesky_flops(shape_.kkt_order());
    }
  }

  template <class Work>
  void timed(Activity activity, const Work& work) {
    const NvtxRange range(kActivityNames.at(activity));
    const auto start = std::chrono::steady_clock::now();
    work();
    if (!profiling_) return;
    device_->wait();
    profile_.seconds.at(activity) +=
        std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
  }

  const Device* device_;
  SolverSettings settings_;
  Shape shape_;
  DeviceMatrices matrices_;
  WorkLists lists_;
  Slots slots_;
  Fleet fleet_;
  std::vector<SlotGroup> groups_;
  bool profiling_ = false;
  Profile profile_;
};

}  // namespace

std::unique_ptr<BatchSolver> make_cuda_solver(Backend& backend, const Device& device,
                                              const MatrixSet& matrices,
                                              const SolverSettings& settings, BatchSize size) {
  return std::make_unique<CudaSolver>(backend, device, matrices, settings, size);
}

}  // namespace deepcgs::detail
