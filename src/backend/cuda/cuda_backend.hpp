#pragma once

#include "src/backend/cuda_module.hpp"

namespace deepcgs::detail {

std::unique_ptr<Backend> make_cuda_backend(Seat seat = {});

/// Queues the step as it would be queued for a user's own plant.
void step_builtin_plants(const BuiltinStepper& stepper, const PlantBatch& batch, void* stream);

inline constexpr CudaModule kCudaModule{make_cuda_backend, step_builtin_plants};

}  // namespace deepcgs::detail
