#pragma once

// The instances that a GPU is solving, as its kernels see them.

#include <cuda_runtime.h>

#include "kernels/solver/instance.hpp"
#include "kernels/solver/interior_point/cuda/active_list.hpp"

namespace deepcgs::detail {

enum class Operator : unsigned char { a, transposed, p };
inline constexpr int kOperators = 3;

struct DeviceBatchView {
  BatchView batch;
  Tolerances tolerances;
  const int* jobs = nullptr;  ///< The indices of the jobs, sorted by matrix.
  int slots = 0;
  // These arrays are indexed by position in the active list.
  ActiveInstance* instances = nullptr;
  double* kkt = nullptr;
  int* factor_info = nullptr;
  // These arrays are indexed by slot.
  Progress* progress = nullptr;
  double* work = nullptr;
  int* picks = nullptr;
  /// For each operator, a matrix of operands and one of results, with a column for each instance.
  double* staging = nullptr;

  DEEPCGS_HD int kkt_leading_dimension() const { return padded(batch.shape.kkt_order()); }
  DEEPCGS_HD Offset kkt_size() const {
    return Offset{kkt_leading_dimension()} * batch.shape.kkt_order();
  }
  DEEPCGS_HD int staging_height() const {
    return padded(larger(batch.shape.rows, batch.shape.columns));
  }
  DEEPCGS_HD double* staged(Operator which, bool result, int column) const {
    const Offset matrix = 2 * static_cast<int>(which) + (result ? 1 : 0);
    return staging + (matrix * slots + column) * staging_height();
  }

  __device__ Instance instance(int place) const {
    const int slot = instances[place].slot;
    const int index = jobs[instances[place].job];
    const Job job = batch.jobs[index];
    return {batch.shape,
            tolerances,
            batch.matrices[job.matrix],
            job.warm,
            job.linear,
            batch.problem(index),
            batch.solution(job.state),
            batch.outcomes + job.state,
            progress + slot,
            work + slot * Instance::work_size(batch.shape),
            picks + slot * batch.shape.stride(),
            Triangle{kkt + place * kkt_size(), kkt_leading_dimension()},
            job.gram};
  }
};

}  // namespace deepcgs::detail
