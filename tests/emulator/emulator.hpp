#pragma once

// A GPU on the host, for tests. The project's .cu files are compiled unchanged against the headers
// in include/, which enforce the documented contracts of the runtime, cuBLAS, cuSOLVER and Thrust.
//
// - A block's threads are fibers. Between barriers they run in a new random order each time.
// - Device memory faults when the host touches it, starts as NaN, and has poisoned margins.
// - Kernels fuse multiply-adds where the host can, and the order of a GEMM's sums depends on its
//   batch.
// - A host pointer in a library call or among a kernel's arguments is refused.
// - A copy to the host arrives only when its stream is synchronised. Until then, the source of a
//   copy from pinned memory must not change. A copy from other memory counts as a wait.

#include <cuda_runtime.h>

#include <cstddef>
#include <stdexcept>

namespace emulator {

class ContractViolation : public std::logic_error {
 public:
  using std::logic_error::logic_error;
};

struct Faults {
  cudaError_t driver_status = cudaSuccess;
  int driver_version = 13000;
  int devices = 1;
  int multiprocessors = 4;
  int architecture = 80;
  bool no_kernel_image = false;
  std::size_t memory = std::size_t{2} << 30;
  /// Allocations of more bytes than this fail, even if cudaMemGetInfo reported enough free memory.
  std::size_t largest_allocation = std::size_t{2} << 30;
  /// The number of batched factorisations whose first matrix fails. The failure is reported through
  /// `info`, unless `fail_silently` is set.
  int failed_factorisations = 0;
  bool fail_silently = false;
  /// The number of the launch that reports an illegal address, counted from the next launch. A
  /// negative number means that none does.
  long failing_launch = -1;
  /// cuBLAS and cuSOLVER report a failed allocation for a batch that is larger than these limits.
  int largest_blas_batch = 65535;
  int largest_solver_batch = 65535;
  /// Every GEMM's result is too large by this factor.
  double gemm_factor = 1;
};

struct Counters {
  long launches = 0;
  long blas_calls = 0;
  long solver_calls = 0;
  long thrust_calls = 0;
  long copies = 0;
  long synchronisations = 0;
  long allocations = 0;
  long nvtx_ranges = 0;
  int largest_batch = 0;  ///< The largest batch of a factorisation.
  long largest_grid = 0;
  std::size_t most_bytes = 0;  ///< The most bytes that were allocated at one time.
  int device = -1;             ///< The device that was selected last.
  long gemm_columns = 0;       ///< The total columns of the GEMM calls that are not batched.
  std::size_t bytes_to_host = 0;
};

/// The UUID of device 0, as the calling thread sees it. It is thread-local because the tests run
/// their ranks as threads.
inline thread_local int first_uuid = 0;

Faults& faults();
Counters& counters();
/// The number of buffers, streams, handles and NVTX ranges that have not been released.
long& live_objects();

}  // namespace emulator
