// The interior-point engine of a GPU. The host waits once in each iteration, to build the next
// active list.

#include <array>
#include <chrono>

#include "kernels/base/interrupt.hpp"
#include "kernels/solver/interior_point/cuda/cuda_path.cuh"
#include "kernels/solver/interior_point/cuda/device_matrices.cuh"
#include "kernels/solver/interior_point/cuda/slots.cuh"
#include "kernels/solver/interior_point/cuda/stage_list.cuh"
#include "kernels/solver/interior_point/cuda/work_lists.cuh"
#include "kernels/solver/interior_point/cuda/working_set.cuh"
#include "kernels/solver/interior_point/interior_point.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::array kActivityNames = {"assembly", "factorisation", "triangular solves", "products",
                                       "vector work"};
/// With up to this many matrices, products always go to cuBLAS, with one call for each matrix.
constexpr int kFewMatrices = 8;
/// With more matrices, each block computes its own product if that is quicker. A block takes about
/// as long as this many cuBLAS calls.
constexpr int kCallsPerBlock = 3;

class CudaInteriorPoint final : public SolverPath {
 public:
  CudaInteriorPoint(Memory& memory, const Device& device, const MatrixSet& matrices,
                    const SolverSettings& settings, BatchSize size)
      : device_(&device),
        settings_(settings),
        shape_(matrices.shape()),
        matrices_(memory, device, matrices),
        lists_(memory, device, size.jobs, static_cast<int>(matrices.matrices().size())),
        view_{{shape_}, tolerances_of(settings), lists_.sorted_jobs()},
        slots_(memory, device, view_, size.jobs) {}

  const MatrixView* views() const { return matrices_.views(); }

  bool solve(const BatchView& batch, int count) override {
    const NvtxRange range("solve");
    device_->select();
    view_.batch = batch;
    while (true) {
      try {
        solve_open_jobs(count);
        return false;
      } catch (const OutOfDeviceMemory&) {
        // cuBLAS and cuSOLVER allocate memory of their own. If that fails, all the jobs start again
        // with half as many slots.
        if (!slots_.halve()) throw;
      }
    }
  }

  void start_profile() override {
    profiling_ = true;
    profile_ = {};
  }
  Profile profile() const override { return Profile{slots_.bytes_each()} += profile_; }

  // The functions below implement InteriorPointEngine.

  template <class Stage>
  void each(const Stage& stage) {
    add(call_of(stage));
  }
  void each(Assess stage) {
    run_products();
    run_stages();
    timed(kStages, [&] { launch_assessment(*device_, view_, active_.size(), stage); });
  }
  void multiply_a(Vector from, Vector to) { multiply(Operator::a, from, to); }
  void multiply_at(Vector from, Vector to) { multiply(Operator::transposed, from, to); }
  void multiply_p(Vector from, Vector to) { multiply(Operator::p, from, to); }
  void clear_kkt() { add({StageCall::kClearKkt}, kAssembly); }
  static void absorb_dropped_rows() {}
  void solve_reduced() { add({StageCall::kSolve}, kTriangularSolves); }

  template <ReducedKkt Form>
  void factorise(Form /*form*/) {
    const std::span<const ActiveInstance> instances = active_.instances();
    const auto first = [&](Factor factor) {
      return static_cast<int>(
          std::ranges::lower_bound(instances, factor, {}, &ActiveInstance::factor) -
          instances.begin());
    };
    const int singles = first(Factor::working_set);
    const int sets = first(Factor::cholesky);
    const int plain = first(Factor::reflections);
    for (const ActiveInstance& entry : instances) {
      profile_.flops +=
          (entry.reflecting() ? 2 : 1) * assembly_flops(shape_.kkt_order(), entry.vectors) +
          cholesky_flops(shape_.kkt_order());
    }
    run_stages();
    timed(kAssembly, [&] {
      assemble_working_sets(*device_, view_, Factor::single, 0, singles);
      assemble_working_sets(*device_, view_, Factor::working_set, singles, sets - singles);
      slots_.assembly().add_outer_products(view_, sets, instances.subspan(sets, plain - sets));
    });
    if (sets < active_.size()) add({StageCall::kShiftDiagonal}, kAssembly);
    run_stages();
    timed(kFactorisation, [&] { run_cholesky(singles); });
    add({StageCall::kInspectFactor}, kFactorisation);
    if (plain == active_.size()) return;
    run_stages();
    timed(kFactorisation, [&] {
      const NvtxRange range("reflections");
      slots_.assembly().fold_in_outer_products(view_, plain, instances.subspan(plain));
    });
  }

  /// Few instances need rounds of refinement, and each needs a different number, so each block runs
  /// its instance's rounds by itself.
  template <class Round>
  void while_refining(const Round& run) {
    in_loop_ = true;
    add({StageCall::kWhileRefining}, kTriangularSolves);
    const int head = stages_.count - 1;
    run(1);
    add({StageCall::kRepeat, false, static_cast<unsigned char>(head)});
    stages_.calls[head].number = static_cast<unsigned char>(stages_.count);
    in_loop_ = false;
    if (profiling_) run_stages();
  }

  int retire_finished() {
    poll_interrupt();

    slots_.instances().read(active_.instances());
    for (const ActiveInstance& entry : active_.instances()) {
      profile_.triangular_solves += entry.triangular_solves;
      profile_.products += entry.products;
    }
    active_.regroup();
    slots_.instances().write(active_.instances());
    return active_.size();
  }

  /// A factor is never reused, since it is stored by position in the active list, which changes.
  static bool needs_factor() { return true; }
  static bool needs_predictor() { return true; }

  /// The first job has the first slot.
  Progress first_progress() const {
    Progress first;
    slots_.progress().read({&first, 1});
    return first;
  }

 private:
  void solve_open_jobs(int count) {
    stages_.count = 0;
    products_.clear();
    in_loop_ = false;
    lists_.group(view_.batch.jobs, count);
    slots_.reserve(lists_.starts().back());
    // The time limit runs for all the admitted instances, so under a limit none may be kept
    // waiting.
    active_.begin(lists_.starts(), view_.slots, !is_finite(settings_.time_limit));
    while (active_.admit()) {
      slots_.instances().write(active_.instances());
      interior_point(*this, shape_, Deadline(settings_.time_limit),
                     settings_.verbose && active_.holds_first_job());
    }
  }

  /// The first `singles` instances have their matrices in single precision, at the usual addresses.
  void run_cholesky(int singles) {
    const int order = shape_.kkt_order();
    const int height = view_.kkt_leading_dimension();
    if (singles > 0) {
      call<cusolverDnSpotrfBatched>(device_->lapack(), CUBLAS_FILL_MODE_LOWER, order,
                                    reinterpret_cast<float**>(slots_.kkt_table()), height,
                                    view_.factor_info, singles);
      finish_single_factors(*device_, view_, singles);
    }
    if (singles == active_.size()) return;
    call<cusolverDnDpotrfBatched>(device_->lapack(), CUBLAS_FILL_MODE_LOWER, order,
                                  slots_.kkt_table() + singles, height, view_.factor_info + singles,
                                  active_.size() - singles);
  }

  void add(StageCall order, Activity activity = kStages) {
    run_products();
    note(order, activity);
  }

  /// Appends a call to the stage list. While profiling, each call is run and timed separately, but
  /// all of refinement counts as triangular solves.
  void note(StageCall order, Activity activity) {
    stages_.calls[stages_.count++] = order;
    activity_ = std::min(activity_, activity);
    if (profiling_ && !in_loop_) run_stages();
  }

  void run_stages() {
    if (stages_.count == 0) return;
    timed(activity_, [&] { launch_stages(*device_, view_, active_.size(), stages_); });
    stages_.count = 0;
    activity_ = kStages;
  }

  void multiply(Operator which, Vector from, Vector to) {
    // With no rows, Aᵀy is the zero that the workspace already holds.
    if (which == Operator::p ? !shape_.dense_p : shape_.rows == 0) return;
    StageCall order{StageCall::kGather,
                    false,
                    0,
                    which,
                    static_cast<unsigned char>(from),
                    static_cast<unsigned char>(to)};
    const long matrices = std::ssize(active_.groups());
    if (in_loop_ || (matrices > kFewMatrices &&
                     kCallsPerBlock * active_.size() < matrices * device_->multiprocessors())) {
      order.kind = StageCall::kMultiply;
      return add(order, kProducts);
    }
    note(order, kStages);
    order.kind = StageCall::kScatter;
    products_.push_back(order);
  }

  void run_products() {
    if (products_.empty()) return;
    run_stages();
    timed(kProducts, [&] {
      for (const StageCall& order : products_)
        matrices_.multiply(order.which, active_.groups(), view_);
    });
    for (const StageCall& order : products_) note(order, kStages);
    products_.clear();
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
  DeviceBatchView view_;
  Slots slots_;
  ActiveList active_;
  StageList stages_;
  /// The list's heaviest activity, which names the list in a profiler's timeline.
  Activity activity_ = kStages;
  std::vector<StageCall> products_;  ///< The products that are still to be computed.
  bool in_loop_ = false;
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
