#pragma once

#include "kernels/solver/interior_point/compressed_rows.hpp"
#include "kernels/solver/splitting/metric.hpp"

namespace deepcgs::detail {

/// Sweeps of the splitting that give one thread's jobs their interior-point starts. Each job has a
/// metric that is fitted to its own weights and begins at t = 0, so its start depends on nothing
/// else.
class CpuStart {
 public:
  explicit CpuStart(const Shape& shape);

  /// If it finds a start, Job::gram is set, and is good until the next call.
  void find(const BatchView& batch, int job, const ScaledMatrix& matrix);
  /// Those of the last job that it found a start for, or null.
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
  // Both are kept while all that they depend on stays the same.
  const ScaledMatrix* matrix_ = nullptr;
  std::vector<double> fitted_to_;
  bool usable_ = false;
  bool compresses_ = false;
  std::vector<float> floats_;
};

}  // namespace deepcgs::detail
