#pragma once

#include "kernels/base/cuda/handles.cuh"
#include "kernels/base/memory.hpp"
#include "kernels/solver/splitting/engine.hpp"

namespace deepcgs::detail {

std::unique_ptr<SplittingEngine> make_cuda_splitting(Memory& memory, const Device& device,
                                                     const Shape& shape, int jobs);

}  // namespace deepcgs::detail
