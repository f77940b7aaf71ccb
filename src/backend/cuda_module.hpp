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
  /// Of the GPU that make_backend() would take. It is cheaper, since it does not start that GPU.
  std::string (*device_uuid)(LocalRank local);
  /// Every kernel and library routine of the module, with its calls so far in this process.
  CallCounts (*call_counts)();
};

/// The module's one export. The two sides share C++ types, so it returns null for a caller that was
/// built from other sources. The module polls for interrupts through `poll`.
extern "C" [[gnu::visibility("default")]] const CudaModule* deepcgs_open_cuda(
    const char* source_hash, void (*poll)());

/// Throws NoDevice if the driver is absent, which it learns without loading the module.
void require_cuda_driver();

/// Loads it once. Throws BackendError with the name of what is missing.
const CudaModule& cuda_module();

}  // namespace deepcgs::detail
