#pragma once

// A MatrixSet on the device, and its products with the vectors of a batch.

#include <vector>

#include "kernels/base/cuda/handles.cuh"
#include "kernels/base/memory.hpp"
#include "kernels/solver/matrix_set.hpp"

namespace deepcgs::detail {

enum class Operator { a, transposed, p };

/// Consecutive slots that use one matrix.
struct SlotGroup {
  int matrix;
  int first;
  int count;
};

class DeviceMatrices {
 public:
  DeviceMatrices(Memory& memory, const Device& device, const MatrixSet& matrices);

  const MatrixView* views() const { return views_.data(); }
  /// `from` and `to` are the vectors of slot 0, and each further slot's lie `stride` on.
  void multiply(Operator which, const std::vector<SlotGroup>& groups, const double* from,
                double* to, int stride) const;

 private:
  const Device* device_;
  Shape shape_;
  std::vector<int> columns_;
  bool equal_widths_ = true;
  // Each holds one matrix after another, at the size of the widest.
  Buffer<double> a_;
  Buffer<double> transposed_;
  Buffer<double> p_;
  Buffer<double> scales_;
  Buffer<MatrixView> views_;
};

}  // namespace deepcgs::detail
