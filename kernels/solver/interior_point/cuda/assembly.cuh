#pragma once

// Adds each instance's outer products to its KKT matrix, or folds them into its factor. The vectors
// of a chunk of instances are written out, scaled, and the heavy work is left to cuBLAS.

#include <span>

#include "kernels/base/cuda/handles.cuh"
#include "kernels/base/memory.hpp"
#include "kernels/solver/interior_point/cuda/device_batch.cuh"

namespace deepcgs::detail {

class Assembly {
 public:
  /// The most instances that are worth holding at a time, and the memory that each takes.
  static int full_chunk(const Device& device) { return 2 * device.multiprocessors(); }
  static std::size_t bytes_each(const Shape& shape);

  Assembly() = default;
  Assembly(Memory& memory, const Device& device, const Shape& shape, int chunk);

  /// Adds the outer products of the instances from position `first` on, which must be sorted by
  /// their number of vectors.
  void add_outer_products(const DeviceBatchView& view, int first,
                          std::span<const ActiveInstance> instances) const;
  /// Updates the factor of the base by the outer products, with Householder reflections. This is
  /// several times slower than assembly and Cholesky factorisation, but resolves twice as many
  /// digits.
  void fold_in_outer_products(const DeviceBatchView& view, int first,
                              std::span<const ActiveInstance> instances) const;

 private:
  const Device* device_ = nullptr;
  int chunk_ = 0;
  Buffer<double> vectors_;
  Buffer<double> panels_;
};

}  // namespace deepcgs::detail
