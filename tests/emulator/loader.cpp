// Takes the place of the loader: the emulated back end is linked in.

#include "src/backend/cuda/cuda_backend.hpp"

namespace deepcgs::detail {

void require_cuda_driver() {}

const CudaModule& cuda_module() { return kCudaModule; }

}  // namespace deepcgs::detail
