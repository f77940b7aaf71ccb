#pragma once

// Checked calls, and owners for what the CUDA libraries hand out.

#include <cublas_v2.h>
#include <cuda_runtime.h>
#include <cusolverDn.h>
#include <nvtx3/nvToolsExt.h>

#include <memory>
#include <string>
#include <type_traits>

#include "kernels/base/device_errors.hpp"
#include "kernels/base/seat.hpp"

namespace deepcgs::detail {

inline void check(cudaError_t status, const char* call) {
  if (status == cudaSuccess) return;
  const std::string message = std::string(call) + " failed: " + cudaGetErrorString(status);
  if (status != cudaErrorMemoryAllocation) throw BackendError(message);
  static_cast<void>(cudaGetLastError());
  throw OutOfDeviceMemory(message);
}

inline void check(cublasStatus_t status, const char* call) {
  if (status != CUBLAS_STATUS_SUCCESS)
    throw BackendError(std::string(call) + " failed: " + cublasGetStatusString(status));
}

inline void check(cusolverStatus_t status, const char* call) {
  if (status != CUSOLVER_STATUS_SUCCESS)
    throw BackendError(std::string(call) + " failed with status " + std::to_string(status));
}

template <auto kDestroy>
struct Destroyer {
  // A destructor cannot report a failure, and the next checked call will.
  template <class Handle>
  void operator()(Handle handle) const {
    static_cast<void>(kDestroy(handle));
  }
};

template <class Handle, auto kDestroy>
using Owner = std::unique_ptr<std::remove_pointer_t<Handle>, Destroyer<kDestroy>>;

/// One GPU, with the single stream on which all its work is queued.
class Device {
 public:
  /// Throws BackendError with the cause if no GPU is usable.
  explicit Device(Seat seat);

  /// Makes it the calling thread's device.
  void select() const { check(cudaSetDevice(index_), "cudaSetDevice"); }
  void wait() const { check(cudaStreamSynchronize(stream()), "cudaStreamSynchronize"); }
  cudaStream_t stream() const { return stream_.get(); }
  cublasHandle_t blas() const { return blas_.get(); }
  cusolverDnHandle_t lapack() const { return lapack_.get(); }
  const std::string& name() const { return name_; }
  int multiprocessors() const { return multiprocessors_; }
  /// The ranks that use it, this one included.
  int sharers() const { return sharers_; }
  /// Peak rates, without tensor cores.
  double single_flops() const { return single_flops_; }
  double double_flops() const { return double_flops_; }

  template <class... Parameters, class... Arguments>
  void launch(const char* what, void (*kernel)(Parameters...), dim3 blocks, int threads,
              const Arguments&... arguments) const {
    cudaLaunchConfig_t config{};
    config.gridDim = blocks;
    config.blockDim = dim3(threads);
    config.stream = stream();
    check(cudaLaunchKernelEx(&config, kernel, arguments...), what);
  }

 private:
  int index_ = 0;
  int sharers_ = 1;
  int multiprocessors_ = 1;
  double single_flops_ = 0;
  double double_flops_ = 0;
  std::string name_;
  Owner<cudaStream_t, cudaStreamDestroy> stream_;
  Owner<cublasHandle_t, cublasDestroy> blas_;
  Owner<cusolverDnHandle_t, cusolverDnDestroy> lapack_;
};

/// A named span in a profiler's timeline.
class NvtxRange {
 public:
  explicit NvtxRange(const char* name) { nvtxRangePushA(name); }
  NvtxRange(const NvtxRange&) = delete;
  NvtxRange& operator=(const NvtxRange&) = delete;
  ~NvtxRange() { nvtxRangePop(); }
};

}  // namespace deepcgs::detail
