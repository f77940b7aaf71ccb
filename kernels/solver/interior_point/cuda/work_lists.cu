#include <thrust/execution_policy.h>
#include <thrust/sort.h>
#include <thrust/system_error.h>

#include "kernels/solver/interior_point/cuda/work_lists.cuh"

namespace deepcgs::detail {
namespace {

constexpr int kThreads = 64;

CallCounter sort_calls{"stable_sort_by_key"};

dim3 blocks_for(int count) { return {static_cast<unsigned>((count + kThreads - 1) / kThreads)}; }

__device__ int thread_index() { return static_cast<int>(blockIdx.x * blockDim.x + threadIdx.x); }

/// Jobs that are not open sort after all the rest.
__global__ void write_keys(const Job* jobs, int count, int matrices, int* keys, int* indices) {
  const int k = thread_index();
  if (k >= count) return;
  keys[k] = jobs[k].open() ? jobs[k].matrix : matrices;
  indices[k] = k;
}

__global__ void find_starts(const int* keys, int count, int matrices, int* starts) {
  const int matrix = thread_index();
  if (matrix > matrices) return;
  int low = 0;
  for (int high = count; low < high;) {
    const int middle = low + (high - low) / 2;
    if (keys[middle] < matrix)
      low = middle + 1;
    else
      high = middle;
  }
  starts[matrix] = low;
}

}  // namespace

char* Scratch::allocate(std::ptrdiff_t bytes) {
  const auto size = static_cast<std::size_t>(bytes);
  for (Block& block : blocks_) {
    if (block.taken || block.buffer.size() < size) continue;
    block.taken = true;
    return block.buffer.data();
  }
  blocks_.push_back({Buffer<char>(*memory_, 2 * size + 1024), true});
  return blocks_.back().buffer.data();
}

void Scratch::deallocate(const char* memory, std::size_t /*bytes*/) {
  for (Block& block : blocks_) block.taken = block.taken && block.buffer.data() != memory;
}

WorkLists::WorkLists(Memory& memory, const Device& device, int jobs, int matrices)
    : device_(&device),
      scratch_(memory),
      keys_(memory, jobs),
      sorted_(memory, jobs),
      starts_(memory, matrices + 1),

      host_starts_(matrices + 1) {}

void WorkLists::group(const Job* jobs, int count) {
  const int matrices = static_cast<int>(starts_.size()) - 1;
  device_->launch<write_keys>(blocks_for(count), kThreads, jobs, count, matrices, keys_.data(),
                              sorted_.data());
  try {
    sort_calls.add();
    thrust::stable_sort_by_key(thrust::cuda::par_nosync(scratch_).on(device_->stream()),
                               keys_.data(), keys_.data() + count, sorted_.data());
  } catch (const thrust::system_error& error) {
    throw BackendError(std::string("Thrust failed: ") + error.what());
  }
  device_->launch<find_starts>(blocks_for(matrices + 1), kThreads, keys_.data(), count, matrices,
                               starts_.data());
  starts_.read(host_starts_);
}

}  // namespace deepcgs::detail
