#include <algorithm>
#include <array>
#include <functional>
#include <numeric>
#include <stdexcept>

#include "kernels/base/aligned_array.hpp"
#include "kernels/base/deadline.hpp"
#include "kernels/solver/matrix_set.hpp"
#include "kernels/solver/splitting/cpu_splitting.hpp"
#include "src/backend/ceilings.hpp"

namespace deepcgs::detail {
namespace {

/// One thread's work. It returns the number of bytes moved or flops performed.
using ThreadWork = std::function<double()>;

void require_right(bool right) {
  if (!right) throw std::runtime_error("a dense routine of the CPU gave a wrong result");
}

ThreadWork copies(int threads) {
  // Together the threads' arrays are several times any last-level cache.
  constexpr std::size_t kAllBytes = std::size_t{1} << 30;
  const std::size_t size = kAllBytes / 2 / threads / sizeof(double);
  return [from = std::vector<double>(size, 1), to = std::vector<double>(size)]() mutable {
    from.back() += 1;
    std::ranges::copy(from, to.begin());
    require_right(to.back() == from.back());
    return 2.0 * sizeof(double) * static_cast<double>(from.size());
  };
}

Offset triangle_size() { return Triangle::panel_start(padded(kCeilingOrder) / 8); }

/// Computes the lower triangle of V Vᵀ, which is the only part of a GEMM that assembling a KKT
/// matrix needs.
ThreadWork double_products() {
  constexpr int kVectors = 896;
  constexpr int kRepeats = 100;
  const Offset height = padded(kCeilingOrder);
  const auto arrays = std::make_shared<std::array<AlignedArray, 3>>(
      std::array{AlignedArray(height * kVectors), AlignedArray(height * kPackDepth),
                 AlignedArray(triangle_size())});
  std::fill_n(arrays->front().data(), height * kVectors, 0.5);
  std::vector<int> picks(kVectors);
  std::iota(picks.begin(), picks.end(), 0);
  return [=, roots = std::vector<double>(kVectors, 2)] {
    const auto& [vectors, scratch, sum] = *arrays;
    std::fill_n(sum.data(), sum.size(), 0.0);
    for (int k = 0; k < kRepeats; ++k) {
      dense_routines().add_outer_products({vectors.data(), height, kCeilingOrder, kVectors,
                                           picks.data(), roots.data(), nullptr, 0, 0},
                                          scratch.data(), sum.data());
    }
    require_right(Triangle{sum.data(), 0}(kCeilingOrder - 1, 0) == kRepeats * kVectors);
    return kRepeats * assembly_flops(kCeilingOrder, kVectors);
  };
}

/// Runs the two matrix products of the splitting path, on enough instances to reach their full
/// rate.
ThreadWork single_products() {
  constexpr int kLength = 1280;
  constexpr int kInstances = 24;
  constexpr int kRepeats = 400;
  std::vector<float> v(Offset{kCeilingOrder} * kLength);
  for (Offset i = 0; i < kCeilingOrder; ++i) v[i * (kCeilingOrder + 1)] = 1;
  return [packed = pack_projector(v, kCeilingOrder, kLength, dense_routines().panel_height)] {
    const Offset stride = SplittingView::pad(kLength);
    std::vector<float> storage(3 * stride * kInstances, 1);
    std::vector<ProjectedVectors> instances;
    for (float* own = storage.data(); instances.size() < kInstances; own += 3 * stride)
      instances.push_back({own, own + stride, own + 2 * stride, {0, 1}});
    for (int k = 0; k < kRepeats; ++k)
      dense_routines().project({packed.data(), kCeilingOrder, kLength}, instances.data(),
                               kInstances);
    // V holds the first rows of the identity, so the projection zeroes exactly those entries.
    require_right(instances.back().point[0] == 0 && instances.back().point[kCeilingOrder] == 1);
    return 4.0 * kCeilingOrder * kLength * kInstances * kRepeats;
  };
}

ThreadWork factorisations() {
  constexpr int kRepeats = 400;
  const auto arrays = std::make_shared<std::array<AlignedArray, 2>>(
      std::array{AlignedArray(triangle_size()), AlignedArray(triangle_size())});
  for (int i = 0; i < kCeilingOrder; ++i) {
    for (int j = 0; j <= i; ++j) Triangle{arrays->front().data(), 0}(i, j) = i == j ? 2 : 1;
  }
  return [arrays] {
    const auto& [matrix, factor] = *arrays;
    for (int k = 0; k < kRepeats; ++k) {
      std::copy_n(matrix.data(), matrix.size(), factor.data());
      require_right(dense_routines().cholesky(factor.data(), kCeilingOrder, 0));
    }
    return kRepeats * cholesky_flops(kCeilingOrder);
  };
}

class CpuCeiling final : public CeilingWork {
 public:
  CpuCeiling(Ceiling kind, ThreadPool& pool) : pool_(&pool) {
    const int threads = pool.size();
    for (int thread = 0; thread < threads; ++thread) {
      works_.push_back(kind == Ceiling::bandwidth ? copies(threads)
                       : kind == Ceiling::dgemm   ? double_products()
                       : kind == Ceiling::sgemm   ? single_products()
                                                  : factorisations());
    }
  }

  double measure() override {
    std::vector<double> amounts(works_.size());
    const Stopwatch watch;
    pool_->run(pool_->size(), [&](int /*thread*/, int k) { amounts[k] = works_[k](); });
    return std::accumulate(amounts.begin(), amounts.end(), 0.0) / watch.seconds();
  }

 private:
  ThreadPool* pool_;
  std::vector<ThreadWork> works_;
};

}  // namespace

std::unique_ptr<CeilingWork> make_cpu_ceiling(Ceiling kind, ThreadPool& pool) {
  return std::make_unique<CpuCeiling>(kind, pool);
}

}  // namespace deepcgs::detail
