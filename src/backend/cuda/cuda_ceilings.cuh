#pragma once

#include "kernels/base/cuda/handles.cuh"
#include "kernels/base/memory.hpp"
#include "src/backend/ceilings.hpp"

namespace deepcgs::detail {

/// The GPU's workloads are a device-to-device copy, a cuBLAS GEMM and cuSOLVER's batched Cholesky.
std::unique_ptr<CeilingWork> make_cuda_ceiling(Memory& memory, const Device& device, Ceiling kind);

}  // namespace deepcgs::detail
