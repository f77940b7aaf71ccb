#pragma once

// What the layers above need from a processor: memory, per-instance tasks, and a batched solver.

#include <array>
#include <cstddef>
#include <memory>
#include <span>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "src/solver/matrix_set.hpp"

namespace deepcgs::detail {

struct Task;
class BatchSolver;

/// How many problems a solver holds, and how many solutions it remembers.
struct BatchSize {
  int jobs = 0;
  int states = 0;
  bool warm = false;  ///< Whether any job will start warm.
};

class Backend {
 public:
  Backend() = default;
  Backend(const Backend&) = delete;
  Backend& operator=(const Backend&) = delete;
  virtual ~Backend() = default;

  virtual bool is_cuda() const = 0;
  virtual std::string hardware() const = 0;
  /// What a batch may still take. The CPU reports a budget, not the machine's memory.
  virtual std::size_t available_bytes() const = 0;

  /// Zeroed memory. Throws std::bad_alloc or BackendError.
  virtual void* allocate(std::size_t bytes) = 0;
  virtual void release(void* memory) noexcept = 0;
  virtual void upload(void* to, const void* from, std::size_t bytes) = 0;
  virtual void download(void* to, const void* from, std::size_t bytes) = 0;

  /// Runs the task with one team for each index below count.
  virtual void launch(const Task& task, int count) = 0;
  /// The CUDA stream of all this back end's work; null on the CPU.
  virtual void* stream() const = 0;

  virtual std::unique_ptr<BatchSolver> make_solver(std::shared_ptr<const MatrixSet> matrices,
                                                   const SolverSettings& settings,
                                                   BatchSize size) = 0;
};

std::unique_ptr<Backend> make_cpu_backend(int threads);

/// Throws BackendError with the cause if there is no usable GPU. Ranks share GPUs round robin.
std::unique_ptr<Backend> make_cuda_backend(int rank = 0);

/// With `automatic`, a fall back on the CPU leaves its reason in `note`.
std::unique_ptr<Backend> make_backend(BackendKind kind, int threads, std::string* note = nullptr,
                                      int rank = 0);

/// Throws InputError for a setting out of range.
void validate(const SolverSettings& settings);

/// An array in a back end's memory, which must outlive it.
template <class T>
class Buffer {
  static_assert(std::is_trivially_copyable_v<T>);

 public:
  Buffer() = default;
  Buffer(Backend& backend, std::size_t size)
      : data_(static_cast<T*>(size > 0 ? backend.allocate(size * kItem) : nullptr),
              Release{&backend}),
        size_(size) {}
  Buffer(Backend& backend, std::span<const T> values) : Buffer(backend, values.size()) {
    write(values);
  }

  T* data() const { return data_.get(); }
  std::size_t size() const { return size_; }
  std::size_t bytes() const { return size_ * kItem; }

  void write(std::span<const T> values, std::size_t first = 0) const {
    if (!values.empty()) backend().upload(data() + first, values.data(), values.size_bytes());
  }
  void read(std::span<T> values, std::size_t first = 0) const {
    if (!values.empty()) backend().download(values.data(), data() + first, values.size_bytes());
  }
  std::vector<T> to_vector() const {
    std::vector<T> values(size_);
    read(values);
    return values;
  }

 private:
  static constexpr std::size_t kItem = sizeof(T);  // NOLINT(bugprone-sizeof-expression)
  struct Release {
    Backend* backend;
    void operator()(T* data) const { backend->release(static_cast<void*>(data)); }
  };
  Backend& backend() const { return *data_.get_deleter().backend; }

  std::unique_ptr<T, Release> data_{nullptr, Release{nullptr}};
  std::size_t size_ = 0;
};

enum Activity {
  kAssembly,
  kFactorisation,
  kTriangularSolves,
  kProducts,
  kStages,
  kActiveSet,
  kActivities
};

struct Profile {
  std::array<double, kActivities> seconds{};
  double flops = 0;  ///< Of assembly and factorisation; transforms count as the direct sum.
};

/// Callers fill view()'s jobs and problems, call solve(), and read its solutions and outcomes.
class BatchSolver {
 public:
  BatchSolver(const BatchSolver&) = delete;
  BatchSolver& operator=(const BatchSolver&) = delete;
  virtual ~BatchSolver() = default;

  /// Solves the first `count` jobs.
  virtual void solve(int count) = 0;
  /// The workspace of one instance in flight.
  virtual std::size_t workspace_bytes() const = 0;
  /// Starts timing each activity, which slows a GPU down.
  virtual void start_profile() = 0;
  virtual Profile profile() const = 0;

  const BatchView& view() const { return view_; }
  const Buffer<Job>& jobs() const { return jobs_; }
  const Buffer<double>& problems() const { return problems_; }
  const Buffer<double>& solutions() const { return solutions_; }
  const Buffer<Outcome>& outcomes() const { return outcomes_; }
  /// Makes every state cold.
  void forget();

 protected:
  BatchSolver(Backend& backend, const Shape& shape, BatchSize size);
  void set_matrices(const MatrixView* matrices) { view_.matrices = matrices; }

 private:
  Buffer<Job> jobs_;
  Buffer<double> problems_;
  Buffer<double> solutions_;
  Buffer<Outcome> outcomes_;
  BatchView view_;
};

/// How many of `count` items to hold at once, leaving half the memory for the solver's workspace.
int items_that_fit(const Backend& backend, std::size_t bytes_each, int count);

}  // namespace deepcgs::detail
