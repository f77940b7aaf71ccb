#pragma once

// The lists that say which instances to work on, kept on the device by Thrust.

#include <vector>

#include "kernels/base/cuda/handles.cuh"
#include "kernels/base/memory.hpp"
#include "kernels/solver/instance.hpp"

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
  /// Where each matrix's jobs begin among the sorted ones, and last of all their count.
  const std::vector<int>& starts() const { return host_starts_; }

  void activate(int slots);
  const int* active() const { return active_.data(); }
  int active_count() const { return active_count_; }
  void drop_finished(const Progress* progress);
  int count_refining(const Progress* progress);

 private:
  const Device* device_;
  Scratch scratch_;
  Buffer<int> keys_;
  Buffer<int> sorted_;
  Buffer<int> starts_;
  Buffer<int> active_;
  Buffer<int> survivors_;
  std::vector<int> host_starts_;
  int active_count_ = 0;
};

}  // namespace deepcgs::detail
