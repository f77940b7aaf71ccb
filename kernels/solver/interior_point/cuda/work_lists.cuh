#pragma once

// The open jobs, sorted by matrix on the device, by Thrust.

#include <vector>

#include "kernels/base/cuda/handles.cuh"
#include "kernels/base/memory.hpp"
#include "kernels/solver/batch.hpp"

namespace deepcgs::detail {

/// Keeps Thrust's temporary storage from call to call, since cudaFree would stall the device.
class Scratch {
 public:
  using value_type = char;

  explicit Scratch(Memory& memory) : memory_(&memory) {}
  char* allocate(std::ptrdiff_t bytes);
  void deallocate(const char* memory, std::size_t bytes);

 private:
  struct Block {
    Buffer<char> buffer;
    bool taken;
  };
  Memory* memory_;
  std::vector<Block> blocks_;
};

class WorkLists {
 public:
  WorkLists(Memory& memory, const Device& device, int jobs, int matrices);

  /// Sorts the first `count` jobs by matrix, and drops those that are not open.
  void group(const Job* jobs, int count);
  const int* sorted_jobs() const { return sorted_.data(); }
  /// The index at which each matrix's jobs begin in sorted_jobs(). The last entry is the number of
  /// open jobs.
  const std::vector<int>& starts() const { return host_starts_; }

 private:
  const Device* device_;
  Scratch scratch_;
  Buffer<int> keys_;
  Buffer<int> sorted_;
  Buffer<int> starts_;
  std::vector<int> host_starts_;
};

}  // namespace deepcgs::detail
