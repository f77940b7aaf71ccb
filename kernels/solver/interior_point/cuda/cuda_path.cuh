#pragma once

#include "kernels/base/cuda/handles.cuh"
#include "kernels/base/memory.hpp"
#include "kernels/solver/matrix_set.hpp"
#include "kernels/solver/path.hpp"

namespace deepcgs::detail {

PathChain make_cuda_paths(Memory& memory, const Device& device, const MatrixSet& matrices,
                          const SolverSettings& settings, BatchSize size);

}  // namespace deepcgs::detail
