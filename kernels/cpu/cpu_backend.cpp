#include <fmt/format.h>

#include <cstring>
#include <fstream>

#include "kernels/cpu/cpu_solver.hpp"
#include "kernels/task.hpp"

namespace deepcgs::detail {
namespace {

std::string processor_name() {
  std::ifstream info("/proc/cpuinfo");
  for (std::string line; std::getline(info, line);) {
    if (line.starts_with("model name")) return line.substr(line.find(':') + 2);
  }
  return "CPU";
}

class CpuBackend final : public Backend {
 public:
  explicit CpuBackend(int threads) : pool_(resolve_threads(threads)) {}

  bool is_cuda() const override { return false; }
  std::string hardware() const override {
    return fmt::format("{}, {}, {} thread{}", processor_name(), dense_kernels().name, pool_.size(),
                       pool_.size() > 1 ? "s" : "");
  }
  std::size_t available_bytes() const override { return std::size_t{256} << 20; }

  void* allocate(std::size_t bytes) override {
    return std::memset(::operator new(bytes, kCacheLine), 0, bytes);
  }
  void release(void* memory) noexcept override { ::operator delete(memory, kCacheLine); }
  void upload(void* to, const void* from, std::size_t bytes) override {
    std::memcpy(to, from, bytes);
  }
  void download(void* to, const void* from, std::size_t bytes) override {
    std::memcpy(to, from, bytes);
  }

  void launch(const Task& task, int count) override {
    const auto run = [count](const auto& work) {
      for (int index = 0; index < count; ++index) work(SerialTeam{}, index);
    };
    std::visit(run, task.work);
  }
  void* stream() const override { return nullptr; }

  std::unique_ptr<BatchSolver> make_solver(std::shared_ptr<const MatrixSet> matrices,
                                           const SolverSettings& settings,
                                           BatchSize size) override {
    return std::make_unique<CpuSolver>(*this, pool_, std::move(matrices), settings, size);
  }

 private:
  ThreadPool pool_;
};

}  // namespace

std::unique_ptr<Backend> make_cpu_backend(int threads) {
  return std::make_unique<CpuBackend>(threads);
}

}  // namespace deepcgs::detail
