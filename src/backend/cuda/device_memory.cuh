#pragma once

#include <algorithm>
#include <cstring>
#include <unordered_map>

#include "kernels/base/cuda/handles.cuh"
#include "src/backend/backend.hpp"

namespace deepcgs::detail {

/// The part of the CUDA back end that manages device memory.
class DeviceMemory : public Backend {
 public:
  explicit DeviceMemory(LocalRank local) : device_(local) {
    void* memory = nullptr;
    check(cudaMallocHost(&memory, kPinnedBytes), "cudaMallocHost");
    pinned_.reset(memory);
  }
  /// Waits for the stream, since a copy may still be reading the pinned memory.
  // NOLINTNEXTLINE(bugprone-exception-escape): only the emulator can throw
  ~DeviceMemory() override { Destroyer<cudaStreamSynchronize>()(device_.stream()); }

  /// MPI ranks that share a GPU each use at most an equal part of its memory, whichever rank
  /// allocates first.
  std::size_t available_bytes() const override {
    device_.select();
    std::size_t free = 0;
    std::size_t total = 0;
    check(cudaMemGetInfo(&free, &total), "cudaMemGetInfo");
    const std::size_t part = total / device_.sharers();
    return std::min(free, part - std::min(part, held_));
  }

  void* allocate(std::size_t bytes) override {
    device_.select();
    void* memory = nullptr;
    check(cudaMalloc(&memory, bytes), "cudaMalloc");
    Owner<void*, cudaFree> owner(memory);
    check(cudaMemsetAsync(memory, 0, bytes, device_.stream()), "cudaMemsetAsync");
    held_ += sizes_[memory] = bytes;
    return owner.release();
  }

  // NOLINTNEXTLINE(bugprone-exception-escape): only the emulator's cudaFree can throw
  void release(void* memory) noexcept override {
    held_ -= sizes_.extract(memory).mapped();
    Destroyer<cudaFree>()(memory);
  }

  /// An upload is staged in pinned memory while there is room, so that it need not wait.
  void upload(void* to, const void* from, std::size_t bytes) override {
    if (bytes > kPinnedBytes - pinned_used_)
      return copy_and_wait(to, from, bytes, cudaMemcpyHostToDevice);
    const void* staged = std::memcpy(static_cast<char*>(pinned_.get()) + pinned_used_, from, bytes);
    pinned_used_ += bytes;
    copy(to, staged, bytes, cudaMemcpyHostToDevice);
  }
  void download(void* to, const void* from, std::size_t bytes) override {
    copy_and_wait(to, from, bytes, cudaMemcpyDeviceToHost);
  }

 protected:
  const Device& device() const { return device_; }

 private:
  /// The size of the pinned buffer. It exceeds the lists that the largest batch uploads between two
  /// waits.
  static constexpr std::size_t kPinnedBytes = 4 << 20;

  void copy(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind) const {
    device_.select();
    check(cudaMemcpyAsync(to, from, bytes, kind, device_.stream()), "cudaMemcpyAsync");
  }
  void copy_and_wait(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind) {
    copy(to, from, bytes, kind);
    device_.wait();
    pinned_used_ = 0;
  }

  Device device_;
  Owner<void*, cudaFreeHost> pinned_;
  std::size_t pinned_used_ = 0;  ///< The pinned bytes in use since the last wait.
  std::unordered_map<void*, std::size_t> sizes_;
  std::size_t held_ = 0;
};

}  // namespace deepcgs::detail
