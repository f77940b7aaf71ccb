#pragma once

// A MatrixSet on the device, and its products with the vectors of a batch.

#include <vector>

#include "kernels/base/cuda/handles.cuh"
#include "kernels/base/memory.hpp"
#include "kernels/solver/interior_point/cuda/device_batch.cuh"
#include "kernels/solver/matrix_set.hpp"

namespace deepcgs::detail {

class DeviceMatrices {
 public:
  DeviceMatrices(Memory& memory, const Device& device, const MatrixSet& matrices);

  const MatrixView* views() const { return views_.data(); }
  /// Multiplies the view's staged operands, and writes its staged results.
  void multiply(Operator which, const std::vector<MatrixGroup>& groups,
                const DeviceBatchView& view) const;

 private:
  const Device* device_;
  Shape shape_;
  std::vector<int> columns_;

  // Each buffer holds one matrix after another, all padded to the size of the widest.
  Buffer<double> a_;
  Buffer<double> transposed_;
  Buffer<double> p_;
  Buffer<double> scales_;
  Buffer<MatrixView> views_;
};

}  // namespace deepcgs::detail
