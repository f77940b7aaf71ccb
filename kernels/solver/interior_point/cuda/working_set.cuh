#pragma once

// The KKT matrices of instances that have a working set. One kernel reads the columns, which the
// instances share and the cache therefore holds, and writes each matrix once.

#include "kernels/base/cuda/handles.cuh"
#include "kernels/solver/interior_point/cuda/device_batch.cuh"

namespace deepcgs::detail {

/// For `count` instances from place `first` on, whose kind of factor this is. It includes the
/// shift.
void assemble_working_sets(const Device& device, const DeviceBatchView& view, Factor factor,
                           int first, int count);

/// Follows cuSOLVER's factorisation of the first `count` instances in single precision.
void finish_single_factors(const Device& device, const DeviceBatchView& view, int count);

}  // namespace deepcgs::detail
