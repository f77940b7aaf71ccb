// The interior-point engine of a GPU: one block for each instance, and all of them in step.

#include <algorithm>
#include <array>
#include <chrono>

#include "kernels/base/interrupt.hpp"
#include "kernels/solver/interior_point/cuda/cuda_path.cuh"
#include "kernels/solver/interior_point/cuda/device_matrices.cuh"
#include "kernels/solver/interior_point/cuda/kkt_kernels.cuh"
#include "kernels/solver/interior_point/cuda/work_lists.cuh"
#include "kernels/solver/interior_point/interior_point.hpp"

namespace deepcgs::detail {
namespace {

/// Many of the libraries' batched kernels stop here.
constexpr int kMaxSlots = 65535;
/// Of the free memory. The libraries take some of their own, on their first calls.
constexpr std::size_t kTenthsForSlots = 8;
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

class CudaInteriorPoint final : public SolverPath {
 public:
  CudaInteriorPoint(Memory& memory, const Device& device, const MatrixSet& matrices,
                    const SolverSettings& settings, BatchSize size)
      : device_(&device),
        settings_(settings),
        shape_(matrices.shape()),
        matrices_(memory, device, matrices),
        lists_(memory, device, size.jobs, static_cast<int>(matrices.matrices().size())) {
    fleet_.batch.shape = shape_;
    fleet_.tolerances = tolerances_of(settings);

    const std::size_t fitting = memory.available_bytes() / 10 * kTenthsForSlots / slot_bytes();
    reserve_slots(memory, static_cast<int>(
                              std::clamp<std::size_t>(fitting, 1, std::min(size.jobs, kMaxSlots))));
  }

  const MatrixView* views() const { return matrices_.views(); }

  bool solve(const BatchView& batch, int count) override {
    fleet_.batch = batch;
    const NvtxRange range("solve");
    device_->select();
    lists_.group(batch.jobs, count);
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
      interior_point(*this, shape_, Deadline(settings_.time_limit),
                     settings_.verbose && first == 0);
    }
    return false;
  }

  void start_profile() override {
    profiling_ = true;
    profile_ = {};
  }
  Profile profile() const override { return Profile{slot_bytes()} += profile_; }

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

  template <ReducedKkt Form>
  void factorise(Form /*form*/) {
    const int order = shape_.kkt_order();
    const unsigned tiles = (order + kTile - 1) / kTile;
    if (profiling_) count_flops();
    timed(kAssembly, [&] {
      device_->launch("assemble", assemble<Form>, dim3(lists_.active_count(), tiles, tiles),
                      kAssemblyThreads, fleet_);
    });
    timed(kFactorisation, [&] {
      check(cusolverDnDpotrfBatched(device_->lapack(), CUBLAS_FILL_MODE_LOWER, order,
                                    slots_.matrix_table.data(), fleet_.kkt_leading_dimension(),
                                    slots_.factor_info.data(), lists_.active_count()),
            "cusolverDnDpotrfBatched");
    });
    each(InspectFactor<Form>{slots_.factor_info.data()}, kFactorisation);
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
  void reserve_slots(Memory& memory, std::size_t count) {
    while (slots_.progress.size() == 0) {
      try {
        slots_ = {{memory, count},
                  {memory, count * Instance::work_size(shape_)},
                  {memory, count * shape_.stride()},
                  {memory, count * fleet_.kkt_size()},
                  {memory, count},
                  {memory, count},
                  {memory, count},
                  {memory, 1}};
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

PathChain make_cuda_paths(Memory& memory, const Device& device, const MatrixSet& matrices,
                          const SolverSettings& settings, BatchSize size) {
  auto path = std::make_unique<CudaInteriorPoint>(memory, device, matrices, settings, size);
  PathChain chain{path->views(), {}};
  chain.paths.push_back(std::move(path));
  return chain;
}

}  // namespace deepcgs::detail
