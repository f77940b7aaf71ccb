#include "src/backend/cuda/cuda_ceilings.cuh"

#include <cmath>
#include <random>
#include <stdexcept>

#include "kernels/base/deadline.hpp"
#include "kernels/solver/matrix_set.hpp"

namespace deepcgs::detail {
namespace {

/// The number of calls in one measurement. Several calls make the final wait negligible.
constexpr int kQueuedCalls = 4;

void require_device_result(bool right, const char* what) {
  if (!right) throw std::runtime_error(std::string(what) + " gave a wrong result on the GPU");
}

/// The base class of the GPU's workloads, whose sizes grow with the number of multiprocessors.
class CudaCeiling : public CeilingWork {
 public:
  CudaCeiling(Memory& memory, const Device& device) : memory_(&memory), device_(&device) {}

 protected:
  /// Returns the mean time of one call, in seconds.
  template <class Queue>
  double time(int calls, const Queue& queue) const {
    device_->wait();
    const Stopwatch watch;
    for (int k = 0; k < calls; ++k) queue();
    device_->wait();
    return watch.seconds() / calls;
  }
  void copy(const Buffer<double>& to, const Buffer<double>& from) const {
    check(cudaMemcpyAsync(to.data(), from.data(), from.bytes(), cudaMemcpyDeviceToDevice,
                          device_->stream()),
          "cudaMemcpyAsync");
  }
  const Device& device() const { return *device_; }
  Memory& memory() const { return *memory_; }

 private:
  Memory* memory_;
  const Device* device_;
};

class CopyCeiling final : public CudaCeiling {
 public:
  using CudaCeiling::CudaCeiling;

  double measure() override {
    const std::vector<double> mark = {++copies_};
    from_.write(mark, from_.size() - 1);
    const double seconds = time(kQueuedCalls, [&] { copy(to_, from_); });
    require_device_result(memory().fetch(to_.data() + to_.size() - 1, 1) == mark, "a copy");
    return 2 * static_cast<double>(from_.bytes()) / seconds;
  }

 private:
  /// 4 MB for each multiprocessor is ten times the level-2 cache.
  Buffer<double> from_{memory(), (std::size_t{1} << 19) * device().multiprocessors()};
  Buffer<double> to_{memory(), from_.size()};
  double copies_ = 0;
};

template <class Real, auto kGemm>
class GemmCeiling final : public CudaCeiling {
 public:
  /// The entries are random, since a GPU multiplies zeros with less power and so at a higher clock.
  GemmCeiling(Memory& owner, const Device& gpu) : CudaCeiling(owner, gpu) {
    std::minstd_rand engine(order_);
    std::uniform_real_distribution<Real> uniform(-1, 1);
    std::vector<Real> entries(a_.size());
    for (Real& entry : entries) entry = uniform(engine);
    for (std::size_t k = 0; k < entries.size(); k += order_) corner_ += entries[k] * entries[k];
    a_.write(entries);
  }

  double measure() override {
    const Real one = 1;
    const Real zero = 0;
    const double seconds = time(kQueuedCalls, [&] {
      call<kGemm>(device().blas(), CUBLAS_OP_N, CUBLAS_OP_T, order_, order_, order_, &one,
                  a_.data(), order_, a_.data(), order_, &zero, c_.data(), order_);
    });
    require_device_result(std::abs(memory().fetch(c_.data(), 1)[0] - corner_) < 1e-3 * corner_,
                          counter_of<kGemm>.name());
    return 2 * std::pow(order_, 3) / seconds;
  }

 private:
  int order_ = 128 * ((device().multiprocessors() + 3) / 4);
  Buffer<Real> a_{memory(), static_cast<std::size_t>(order_) * order_};
  Buffer<Real> c_{memory(), a_.size()};
  double corner_ = 0;  ///< The first entry of A Aᵀ.
};

class CholeskyCeiling final : public CudaCeiling {
 public:
  /// Each matrix is I + 1 1ᵀ, whose last pivot is 1 + 1/n.
  CholeskyCeiling(Memory& owner, const Device& gpu) : CudaCeiling(owner, gpu) {
    std::vector<double> matrix(kSize, 1);
    for (std::size_t k = 0; k < kSize; k += kCeilingOrder + 1) matrix[k] = 2;
    std::vector<double*> table;
    for (int k = 0; k < count_; ++k) {
      matrices_.write(matrix, k * kSize);
      table.push_back(factors_.data() + k * kSize);
    }
    table_.write(table);
  }

  double measure() override {
    copy(factors_, matrices_);
    const double seconds = time(1, [&] {
      call<cusolverDnDpotrfBatched>(device().lapack(), CUBLAS_FILL_MODE_LOWER, kCeilingOrder,
                                    table_.data(), kCeilingOrder, info_.data(), count_);
    });
    const double last = memory().fetch(factors_.data() + factors_.size() - 1, 1)[0];
    require_device_result(std::abs(last * last - 1 - 1.0 / kCeilingOrder) < 1e-9,
                          "cusolverDnDpotrfBatched");
    return count_ * cholesky_flops(kCeilingOrder) / seconds;
  }

 private:
  static constexpr std::size_t kSize = std::size_t{kCeilingOrder} * kCeilingOrder;
  int count_ = 8 * device().multiprocessors();
  Buffer<double> matrices_{memory(), count_* kSize};
  Buffer<double> factors_{memory(), count_* kSize};
  Buffer<double*> table_{memory(), static_cast<std::size_t>(count_)};
  Buffer<int> info_{memory(), static_cast<std::size_t>(count_)};
};

}  // namespace

std::unique_ptr<CeilingWork> make_cuda_ceiling(Memory& memory, const Device& device, Ceiling kind) {
  device.select();
  if (kind == Ceiling::bandwidth) return std::make_unique<CopyCeiling>(memory, device);
  if (kind == Ceiling::dgemm)
    return std::make_unique<GemmCeiling<double, cublasDgemm>>(memory, device);
  if (kind == Ceiling::sgemm)
    return std::make_unique<GemmCeiling<float, cublasSgemm>>(memory, device);
  return std::make_unique<CholeskyCeiling>(memory, device);
}

}  // namespace deepcgs::detail
