// Replaces the loader of the CUDA module, because the emulated back end is linked in directly.

#include "src/backend/cuda/cuda_backend.hpp"

namespace deepcgs::detail {

void require_cuda_driver() {}

const CudaModule& cuda_module() { return kCudaModule; }

}  // namespace deepcgs::detail
