#pragma once

#include "kernels/base/cuda/handles.cuh"
#include "tests/emulator/emulator.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {

using emulator::counters;
using emulator::faults;

/// Launches a test's own kernel on one block. Device::launch() would count it among the back end's.
template <class Kernel, class... Arguments>
void launch_block(const detail::Device& device, Kernel* kernel, int threads,
                  const Arguments&... arguments) {
  const cudaLaunchConfig_t config{dim3(1), dim3(threads), device.stream()};
  detail::check(cudaLaunchKernelEx(&config, kernel, arguments...), "a test's kernel");
}

/// Starts from fresh counters, and ends with no faults and no leaks.
class OnEmulator : public testing::Test {
 protected:
  void SetUp() override { counters() = {}; }
  void TearDown() override {
    faults() = {};
    EXPECT_EQ(emulator::live_objects(), 0);
  }
};

}  // namespace deepcgs::test
