#pragma once

// The CUDA back end is a shared library of its own, loaded when a GPU is first wanted. So a process
// starts without the toolkit's libraries, and pays for their memory only if it uses them.

#include "kernels/base/call_counts.hpp"
#include "kernels/sim/builtin_stepper.hpp"
#include "src/backend/backend.hpp"

namespace deepcgs::detail {

struct CudaModule {
  std::unique_ptr<Backend> (*make_backend)(LocalRank local);
  void (*step_plants)(const BuiltinStepper& stepper, const PlantBatch& batch, void* stream);
  /// Returns the UUID of the GPU that make_backend() would use, without the cost of starting that
  /// GPU.
  std::string (*device_uuid)(LocalRank local);
  /// Returns how often this process has called each kernel and library routine of the module.
  CallCounts (*call_counts)();
};

/// The module's only exported function. The module and its caller share C++ types, so the function
/// returns null if the caller was built from other sources. The module polls for interrupts through
/// `poll`.
extern "C" [[gnu::visibility("default")]] const CudaModule* deepcgs_open_cuda(
    const char* source_hash, void (*poll)());

/// Throws NoDevice if no NVIDIA driver is installed. This check does not load the module.
void require_cuda_driver();

/// Loads the module on the first call. Throws a BackendError that names whatever is missing.
const CudaModule& cuda_module();

}  // namespace deepcgs::detail
