#pragma once

// The KKT matrices of instances that have a working set. One kernel reads the columns, which the
// instances share and the cache therefore holds, and writes each matrix once.

#include "kernels/base/cuda/handles.cuh"
#include "kernels/solver/interior_point/cuda/device_batch.cuh"

namespace deepcgs::detail {

/// Assembles the KKT matrices, with their diagonal shift, of `count` instances from position
/// `first` on. They must all have this kind of factor.
void assemble_working_sets(const Device& device, const DeviceBatchView& view, Factor factor,
                           int first, int count);

/// Completes the single-precision factors of the first `count` instances, after cuSOLVER's
/// factorisation.
void finish_single_factors(const Device& device, const DeviceBatchView& view, int count);

}  // namespace deepcgs::detail
