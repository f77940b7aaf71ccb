// Checks that the emulator catches each kind of mistake that it is meant to catch.

#include "tests/emulator/emulator.hpp"
#include "kernels/base/cuda/handles.cuh"
#include "src/backend/backend.hpp"
#include "src/backend/cuda/cuda_backend.hpp"
#include "tests/cuda/emulated_fixture.hpp"

namespace deepcgs::test {
namespace {

__global__ void reverse(double* values, bool with_barrier) {
  __shared__ double held[32];
  held[threadIdx.x] = values[threadIdx.x];
  if (with_barrier) __syncthreads();
  values[threadIdx.x] = held[31 - threadIdx.x];
}

__global__ void skip_barrier() {
  if (threadIdx.x > 0) __syncthreads();
}

/// Each lane takes the value of the lane that differs from it in the lowest bit.
__global__ void swap_neighbours(double* values, bool all_lanes) {
  if (all_lanes || threadIdx.x > 0)
    values[threadIdx.x] = __shfl_xor_sync(~0U, values[threadIdx.x], 1);
}

class Emulator : public testing::Test {
 protected:
  static auto breaks(const char* rule) {
    return testing::ThrowsMessage<emulator::ContractViolation>(HasSubstr(rule));
  }

  void gemm(const double* a, int lda) const {
    const double one = 1;
    cublasDgemm(device.blas(), CUBLAS_OP_N, CUBLAS_OP_N, 4, 1, 2, &one, a, lda, values.data() + 20,
                2, &one, values.data() + 24, 4);
  }

  detail::Device device{detail::LocalRank{}};
  std::unique_ptr<detail::Backend> backend = detail::make_cuda_backend();
  detail::Buffer<double> values{*backend, 32};
  std::vector<double> host = std::vector<double>(32);
};

TEST_F(Emulator, AMissingBarrierGivesWrongAnswers) {
  for (const bool with_barrier : {true, false}) {
    for (int k = 0; k < 32; ++k) host[k] = with_barrier ? k : -k;
    values.write(host);
    launch_block(device, reverse, 32, values.data(), with_barrier);
    std::ranges::reverse(host);
    EXPECT_EQ(values.to_vector() == host, with_barrier);
  }
}

TEST_F(Emulator, ADivergentBarrierIsRefused) {
  EXPECT_THAT([&] { launch_block(device, skip_barrier, 32); }, breaks("barrier"));
}

TEST_F(Emulator, AShuffleExchangesValuesAndNeedsEveryLaneOfItsMask) {
  for (int k = 0; k < 32; ++k) host[k] = k;
  values.write(host);
  launch_block(device, swap_neighbours, 32, values.data(), true);
  for (int k = 0; k < 32; ++k) host[k] = k ^ 1;
  EXPECT_EQ(values.to_vector(), host);
  EXPECT_THAT([&] { launch_block(device, swap_neighbours, 32, values.data(), false); },
              breaks("barrier"));
}

TEST_F(Emulator, HostAndDevicePointersAreKeptApart) {
  EXPECT_THAT([&] { gemm(host.data(), 4); }, breaks("host pointer"));
#if __has_builtin(__builtin_clear_padding)
  EXPECT_THAT([&] { launch_block(device, reverse, 32, host.data(), true); },
              breaks("host pointer"));
#endif
  EXPECT_DEATH(*static_cast<volatile double*>(values.data()) = 1, "");
}

TEST_F(Emulator, SizesAndStridesAreChecked) {
  const double one = 1;
  double* v = values.data();
  EXPECT_THAT([&] { gemm(v, 2); }, breaks("leading dimension"));
  EXPECT_THAT([&] { gemm(v, 30); }, breaks("outside its allocation"));
  EXPECT_THAT([&] { gemm(v + 22, 4); }, breaks("aliases"));
  EXPECT_THAT(
      [&] {
        cublasDgemmStridedBatched(device.blas(), CUBLAS_OP_N, CUBLAS_OP_N, 2, 1, 2, &one, v, 2, 0,
                                  v + 8, 2, 2, &one, v + 16, 2, 2, 2);
      },
      breaks("stride is zero"));
}

TEST_F(Emulator, TheOrderOfAProductsSumsDependsOnTheBatch) {
  // 1e16 + 1 − 1e16 gives 0 or 1, depending on the order of its terms.
  host = {1e16, 1, -1e16};
  host.resize(32, 1);
  values.write(host);
  const double one = 1;
  const double zero = 0;
  std::set<double> sums;
  for (int columns = 1; columns <= 3; ++columns) {
    cublasDgemm(device.blas(), CUBLAS_OP_N, CUBLAS_OP_N, 1, columns, 3, &one, values.data(), 1,
                values.data() + 8, 3, &zero, values.data() + 24, 1);
    sums.insert(values.to_vector()[24]);
  }
  EXPECT_THAT(sums, testing::ElementsAre(0, 1));
}

TEST_F(Emulator, OnlyACopyFromPinnedMemoryNeedNotWaitAndItsSourceMustStay) {
  void* pinned = nullptr;
  cudaMallocHost(&pinned, sizeof(double));
  const detail::Owner<void*, cudaFreeHost> owner(pinned);
  const auto waits_of = [&](const void* from) {
    const long before = emulator::counters().synchronisations;
    cudaMemcpyAsync(values.data(), from, sizeof(double), cudaMemcpyHostToDevice, device.stream());
    return emulator::counters().synchronisations - before;
  };
  *static_cast<double*>(pinned) = 1;
  EXPECT_EQ(waits_of(host.data()), 1);
  EXPECT_EQ(waits_of(pinned), 0);
  *static_cast<double*>(pinned) = 2;
  EXPECT_THAT([&] { device.wait(); }, breaks("changed"));
}

TEST_F(Emulator, CholeskyReportsEachMatrixAndSpoilsTheOtherTriangle) {
  values.write(std::vector<double>{4, 2, 0, 10, 1, 2, 0, 1});
  const detail::Buffer<double*> table(*backend, std::vector{values.data(), values.data() + 4});
  const detail::Buffer<int> info(*backend, 2);
  cusolverDnDpotrfBatched(device.lapack(), CUBLAS_FILL_MODE_LOWER, 2, table.data(), 2, info.data(),
                          2);
  EXPECT_THAT(info.to_vector(), testing::ElementsAre(0, 2));
  host.resize(4);
  values.read(host);
  EXPECT_THAT(host, testing::ElementsAre(2, 1, testing::IsNan(), 3));
}

}  // namespace
}  // namespace deepcgs::test
