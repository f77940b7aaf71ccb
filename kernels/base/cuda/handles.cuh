#pragma once

// Checked calls of the CUDA libraries, and owners of their handles.

#include <cublas_v2.h>
#include <cuda_runtime.h>
#include <cusolverDn.h>
#include <nvtx3/nvToolsExt.h>

#include <memory>
#include <string>
#include <type_traits>

#include "kernels/base/call_counts.hpp"
#include "kernels/base/device_errors.hpp"
#include "kernels/base/local_rank.hpp"

namespace deepcgs::detail {

[[noreturn]] inline void throw_failure(const char* what, const std::string& cause, bool no_memory) {
  const std::string message = std::string(what) + " failed: " + cause;
  if (!no_memory) throw BackendError(message);
  // The runtime would otherwise report this failure again, at a later launch.
  static_cast<void>(cudaGetLastError());
  throw OutOfDeviceMemory(message);
}

inline void check(cudaError_t status, const char* what) {
  if (status != cudaSuccess)
    throw_failure(what, cudaGetErrorString(status), status == cudaErrorMemoryAllocation);
}

inline void check(cublasStatus_t status, const char* what) {
  if (status != CUBLAS_STATUS_SUCCESS)
    throw_failure(what, cublasGetStatusString(status), status == CUBLAS_STATUS_ALLOC_FAILED);
}

inline void check(cusolverStatus_t status, const char* what) {
  if (status != CUSOLVER_STATUS_SUCCESS)
    throw_failure(what, "status " + std::to_string(status), status == CUSOLVER_STATUS_ALLOC_FAILED);
}

/// Calls a routine of cuBLAS or cuSOLVER that queues work, and counts it.
template <auto kRoutine, class... Arguments>
void call(Arguments... arguments) {
  counter_of<kRoutine>.add();
  check(kRoutine(arguments...), counter_of<kRoutine>.name());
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
  explicit Device(LocalRank local);

  /// Makes this GPU the calling thread's current device.
  void select() const { check(cudaSetDevice(index_), "cudaSetDevice"); }
  void wait() const { check(cudaStreamSynchronize(stream()), "cudaStreamSynchronize"); }
  cudaStream_t stream() const { return stream_.get(); }
  cublasHandle_t blas() const { return blas_.get(); }
  cusolverDnHandle_t lapack() const { return lapack_.get(); }
  const std::string& name() const { return name_; }
  int multiprocessors() const { return multiprocessors_; }
  /// The number of ranks that use this GPU, this rank included.
  int sharers() const { return sharers_; }
  /// The versions of the driver and the libraries, and the clock rates.
  std::map<std::string, std::string> details() const;

  /// Launches a kernel, and counts it. A fault inside the kernel is reported by a later call,
  /// unless CUDA_LAUNCH_BLOCKING=1 is set.
  template <auto kKernel, class... Arguments>
  void launch(dim3 blocks, int threads, const Arguments&... arguments) const {
    cudaLaunchConfig_t config{};
    config.gridDim = blocks;
    config.blockDim = dim3(threads);
    config.stream = stream();
    counter_of<kKernel>.add();
    check(cudaLaunchKernelEx(&config, kKernel, arguments...), counter_of<kKernel>.name());
  }

 private:
  int index_ = 0;
  int sharers_ = 1;
  int multiprocessors_ = 1;
  std::string name_;
  Owner<cudaStream_t, cudaStreamDestroy> stream_;
  Owner<cublasHandle_t, cublasDestroy> blas_;
  Owner<cusolverDnHandle_t, cusolverDnDestroy> lapack_;
};

/// Returns the UUID of this rank's GPU without creating a context. Throws the same errors as
/// Device's constructor.
std::string device_uuid(LocalRank local);

/// A named span in a profiler's timeline.
class NvtxRange {
 public:
  explicit NvtxRange(const char* name) { nvtxRangePushA(name); }
  NvtxRange(const NvtxRange&) = delete;
  NvtxRange& operator=(const NvtxRange&) = delete;
  ~NvtxRange() { nvtxRangePop(); }
};

}  // namespace deepcgs::detail
