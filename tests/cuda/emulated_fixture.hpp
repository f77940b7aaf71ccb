#pragma once

#include "kernels/base/cuda/handles.cuh"
#include "tests/emulator/emulator.hpp"
#include "tests/support/fixtures.hpp"

namespace deepcgs::test {

using emulator::counters;
using emulator::faults;

/// Launches a test's own kernel on one block. Device::launch() is avoided because it would count
/// the kernel as one of the back end's.
template <class Kernel, class... Arguments>
void launch_block(const detail::Device& device, Kernel* kernel, int threads,
                  const Arguments&... arguments) {
  const cudaLaunchConfig_t config{dim3(1), dim3(threads), device.stream()};
  detail::check(cudaLaunchKernelEx(&config, kernel, arguments...), "a test's kernel");
}

/// A fixture that resets the counters before a test. Afterwards it clears the injected faults and
/// checks for leaks.
class OnEmulator : public testing::Test {
 protected:
  void SetUp() override { counters() = {}; }
  void TearDown() override {
    faults() = {};
    EXPECT_EQ(emulator::live_objects(), 0);
  }
};

}  // namespace deepcgs::test
