#pragma once

// A GPU on the host, for tests. The project's .cu files are compiled unchanged against the headers
// in include/, which enforce the documented contracts of the runtime, cuBLAS, cuSOLVER and Thrust.
//
// - A block's threads are fibers. Between barriers they run in a new random order each time.
// - Device memory faults when the host touches it, starts as NaN, and has poisoned margins.
// - Kernels fuse multiply-adds where the host can, and the order of a GEMM's sums depends on its
// batch.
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
  /// Allocations above this fail, although cudaMemGetInfo promised room.
  std::size_t largest_allocation = std::size_t{2} << 30;
  /// The first matrix of this many batched factorisations fails: through `info`, or silently.
  int failed_factorisations = 0;
  bool fail_silently = false;
  /// The launch that reports an illegal address, counted from now; negative for none.
  long failing_launch = -1;
  /// cuBLAS and cuSOLVER find no memory of their own for a batch of more than this.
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
  int largest_batch = 0;  ///< Of a factorisation.
  long largest_grid = 0;
  std::size_t most_bytes = 0;  ///< Allocated at one time.
  int device = -1;             ///< The last one selected.
  long gemm_columns = 0;       ///< Of the calls that are not batched.
  std::size_t bytes_to_host = 0;
};

/// The UUID of device 0, as the calling thread sees it. A test's ranks are threads.
inline thread_local int first_uuid = 0;

Faults& faults();
Counters& counters();
/// Buffers, streams, handles and NVTX ranges that have not been released.
long& live_objects();

}  // namespace emulator
