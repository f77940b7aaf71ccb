#pragma once

#include <cuda_runtime.h>

#include "tests/emulator/device.hpp"

// NOLINTBEGIN(readability-identifier-naming)
namespace thrust::cuda {

template <class Allocator>
struct Policy {
  Allocator* allocator;
  cudaStream_t stream = nullptr;

  Policy on(cudaStream_t chosen) const { return {allocator, chosen}; }

  /// Runs an algorithm, with temporary storage as in the real Thrust. An algorithm that returns a
  /// value waits twice: once for its kernels, and once for the copy of the value.
  template <class T, class Work>
  void run(T* first, T* last, int waits, const Work& work) const {
    const auto bytes = (last - first) * sizeof(T);
    char* scratch = allocator->allocate(static_cast<std::ptrdiff_t>(bytes));
    {
      const emulator::DeviceCall call(stream, emulator::counters().thrust_calls);
      emulator::require_device(scratch, bytes, "Thrust's temporary storage");
      emulator::require_device(first, bytes, "a Thrust range");
      emulator::report({emulator::Call::kThrust, static_cast<long>(bytes)});
      work();
    }
    for (int k = 0; k < waits; ++k) cudaStreamSynchronize(stream);
    allocator->deallocate(scratch, bytes);
  }
};

template <class Allocator>
Policy<Allocator> par_nosync(Allocator& allocator) {
  return {&allocator};
}

}  // namespace thrust::cuda
// NOLINTEND(readability-identifier-naming)
