#pragma once

// The instances in flight on a GPU. Each has a slot, and the slots lie at equal strides, so that
// one vector of all the instances on a matrix is itself a matrix.

#include <cuda_runtime.h>

#include "kernels/solver/instance.hpp"

namespace deepcgs::detail {

struct Fleet {
  BatchView batch;
  Tolerances tolerances;
  const int* jobs = nullptr;    ///< By slot.
  const int* active = nullptr;  ///< The slots that have not finished; block k serves active[k].
  Progress* progress = nullptr;
  double* work = nullptr;
  int* picks = nullptr;
  double* kkt = nullptr;

  DEEPCGS_HD int kkt_leading_dimension() const { return padded(batch.shape.kkt_order()); }
  DEEPCGS_HD Offset kkt_size() const {
    return Offset{kkt_leading_dimension()} * batch.shape.kkt_order();
  }

  __device__ Instance instance(int position) const {
    const int slot = active[position];
    const Job job = batch.jobs[jobs[slot]];
    return {batch.shape,
            tolerances,
            batch.matrices[job.matrix],
            job.warm,
            batch.problem(jobs[slot]),
            batch.solution(job.state),
            batch.outcomes + job.state,
            progress + slot,
            work + slot * Instance::work_size(batch.shape),
            picks + slot * batch.shape.stride(),
            Triangle{kkt + slot * kkt_size(), kkt_leading_dimension()}};
  }
};

}  // namespace deepcgs::detail
