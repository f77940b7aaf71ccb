#pragma once

#include "src/backend/cuda_module.hpp"

namespace deepcgs::detail {

std::unique_ptr<Backend> make_cuda_backend(LocalRank local = {});

/// Queues a step of built-in plants in the same way as a step of a user's own plant.
void step_builtin_plants(const BuiltinStepper& stepper, const PlantBatch& batch, void* stream);

std::string cuda_device_uuid(LocalRank local);

inline constexpr CudaModule kCudaModule{make_cuda_backend, step_builtin_plants, cuda_device_uuid,
                                        CallCounter::counts};

}  // namespace deepcgs::detail
