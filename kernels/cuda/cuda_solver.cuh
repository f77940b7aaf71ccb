#pragma once

#include "kernels/cuda/handles.cuh"
#include "src/solver/backend.hpp"

namespace deepcgs::detail {

std::unique_ptr<BatchSolver> make_cuda_solver(Backend& backend, const Device& device,
                                              const MatrixSet& matrices,
                                              const SolverSettings& settings, BatchSize size);

}  // namespace deepcgs::detail
