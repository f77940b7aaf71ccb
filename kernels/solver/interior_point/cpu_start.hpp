#pragma once

#include "kernels/solver/interior_point/compressed_rows.hpp"
#include "kernels/solver/splitting/metric.hpp"

namespace deepcgs::detail {

/// Finds interior-point starts for one thread's jobs, by iterations (sweeps) of the splitting. Each
/// job begins at t = 0, with a metric that is fitted to its own weights, so its start depends on no
/// other job.
class CpuStart {
 public:
  explicit CpuStart(const Shape& shape);

  /// Sets Job::gram if it finds a start. That pointer is valid until the next call.
  void find(const BatchView& batch, int job, const ScaledMatrix& matrix);
  /// The compressed rows of the last job that got a start, or null.
  const CompressedRows* compressed_rows() const { return compresses_ ? &compressed_ : nullptr; }
  std::size_t bytes() const {
    return metric_.bytes() + compressed_.bytes() + sizeof(float) * floats_.size();
  }

 private:
  bool fit(const ScaledMatrix& matrix, const Problem& problem);

  Shape shape_;
  Metric metric_;
  CompressedRows compressed_;
  GramView gram_;
  // The inputs of the last fit. metric_ and compressed_ are reused while these stay the same.
  const ScaledMatrix* matrix_ = nullptr;
  std::vector<double> fitted_to_;
  bool usable_ = false;
  bool compresses_ = false;
  std::vector<float> floats_;
};

}  // namespace deepcgs::detail
