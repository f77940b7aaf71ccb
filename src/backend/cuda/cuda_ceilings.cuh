#pragma once

#include "kernels/base/cuda/handles.cuh"
#include "kernels/base/memory.hpp"
#include "src/backend/ceilings.hpp"

namespace deepcgs::detail {

/// A copy on the device, one of cuBLAS's GEMMs, or cuSOLVER's batched Cholesky.
std::unique_ptr<CeilingWork> make_cuda_ceiling(Memory& memory, const Device& device, Ceiling kind);

}  // namespace deepcgs::detail
