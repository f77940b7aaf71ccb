#include <fmt/format.h>

#include <cstdlib>
#include <cstring>
#include <fstream>

#include "kernels/control/cpu/settle.hpp"
#include "kernels/solver/active_set/active_set.hpp"
#include "kernels/solver/splitting/cpu_splitting.hpp"
#include "src/backend/backend.hpp"
#include "src/backend/task.hpp"

namespace deepcgs::detail {
namespace {

/// The bytes that a batch may take. A larger batch is no faster, since each thread works on one
/// instance at a time.
constexpr std::size_t kBatchBudget = std::size_t{256} << 20;

/// The extra bytes needed to align a block to a cache line. The original address is stored just
/// before the aligned block.
constexpr auto kPadding = static_cast<std::size_t>(kCacheLine);

void* aligned_block(void* block) {
  if (block == nullptr) throw std::bad_alloc();
  auto* start = static_cast<std::byte*>(block) + kPadding -
                reinterpret_cast<std::uintptr_t>(block) % kPadding;
  reinterpret_cast<void**>(start)[-1] = block;
  return start;
}

std::string processor_name() {
  std::ifstream info("/proc/cpuinfo");
  for (std::string line; std::getline(info, line);) {
    if (line.starts_with("model name")) return line.substr(line.find(':') + 2);
  }
  return "CPU";
}

/// Inlining every call lets the compiler compute only those parts of a layout that the task uses.
/// The view is copied to a local variable, which no store can alias, so those parts are computed
/// once for all the loops.
template <class Work>
[[gnu::flatten, gnu::noinline]] void run_serially(const Work& work, int count) {
  const auto view = work.view;
  for (int index = 0; index < count; ++index) Work{view}(SerialTeam{}, index);
}

void run_serially(const SettleStep& work, int count) { settle_on_cpu(work.view, count); }

void run_serially(const UpdateMetrics& work, int count) {
  const UserMetrics& own = work.view.user_metrics;
  for (int first = 0; first < count; first += ManyLanes::kWidth) {
    const ManyLanes block{own.lane_of(first).slots, std::min(ManyLanes::kWidth, count - first)};
    for (int lane = 0; lane < block.lanes; ++lane) work.load(first + lane);
    block.run(own.instructions, own.instructions + own.instruction_count);
  }
}

class CpuBackend final : public Backend {
 public:
  explicit CpuBackend(int threads) : pool_(resolve_threads(threads)) {}

  BackendKind kind() const override { return BackendKind::cpu; }
  std::string hardware() const override {
    return fmt::format("{}, {} thread{}", cpu_name(), pool_.size(), pool_.size() > 1 ? "s" : "");
  }
  Capabilities capabilities() const override { return {pool_.size(), 1, true}; }
  std::unique_ptr<Backend> make_sibling() const override { return make_cpu_backend(pool_.size()); }

  double processor_seconds() const override { return pool_.processor_seconds(); }

  std::size_t available_bytes() const override { return kBatchBudget; }

  /// The pages of a large block from calloc take no memory until they are written. The arrays of a
  /// solver path that no loop uses are never written, and so cost nothing.
  void* allocate(std::size_t bytes) override {
    return aligned_block(std::calloc(bytes + kPadding, 1));
  }
  void* allocate_uninitialised(std::size_t bytes) override {
    return aligned_block(std::malloc(bytes + kPadding));
  }
  void release(void* memory) noexcept override {
    if (memory != nullptr) std::free(static_cast<void**>(memory)[-1]);
  }
  void upload(void* to, const void* from, std::size_t bytes) override {
    std::memcpy(to, from, bytes);
  }
  void download(void* to, const void* from, std::size_t bytes) override {
    std::memcpy(to, from, bytes);
  }

  void launch(const Task& task, int count) override {
    std::visit([count](const auto& work) { run_serially(work, count); }, task.work);
  }
  void step_plants(const Plant& plant, const PlantBatch& batch) override {
    plant.step_on_cpu(batch);
  }

  PathChain make_paths(std::shared_ptr<const MatrixSet> matrices, const SolverSettings& settings,
                       BatchSize size) override {
    const Shape shape = matrices->shape();
    const auto engines =
        std::make_shared<CpuEngines>(pool_, std::move(matrices), settings, size.jobs);
    PathChain chain{engines->views(), {}};
    if (size.warm && settings.warm_start && settings.active_set && !shape.dense_p)
      chain.paths.push_back(make_active_set_path(engines, shape, size));
    chain.paths.push_back(make_interior_point_path(engines, settings));
    return chain;
  }

  std::unique_ptr<SplittingEngine> make_splitting(const Shape& shape, int jobs) override {
    return make_cpu_splitting(pool_, shape, jobs);
  }

  std::unique_ptr<CeilingWork> make_ceiling(Ceiling kind) override {
    return make_cpu_ceiling(kind, pool_);
  }

 private:
  ThreadPool pool_;
};

}  // namespace

std::string cpu_name() { return processor_name() + ", " + dense_routines().name; }

std::unique_ptr<Backend> make_cpu_backend(int threads) {
  return std::make_unique<CpuBackend>(threads);
}

}  // namespace deepcgs::detail
