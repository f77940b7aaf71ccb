#include <algorithm>

#include "kernels/solver/interior_point/cuda/device_matrices.cuh"

namespace deepcgs::detail {
namespace {

Buffer<double> upload_all(Memory& memory, const std::vector<ScaledMatrix>& matrices,
                          AlignedArray ScaledMatrix::*member) {
  Offset stride = 0;
  for (const ScaledMatrix& matrix : matrices) stride = std::max(stride, (matrix.*member).size());
  std::vector<double> all(stride * matrices.size());
  for (std::size_t k = 0; k < matrices.size(); ++k) {
    std::copy_n((matrices[k].*member).data(), (matrices[k].*member).size(),
                all.data() + k * stride);
  }
  return {memory, all};
}

}  // namespace

DeviceMatrices::DeviceMatrices(Memory& memory, const Device& device, const MatrixSet& matrices)
    : device_(&device),
      shape_(matrices.shape()),
      a_(upload_all(memory, matrices.matrices(), &ScaledMatrix::a)),
      transposed_(upload_all(memory, matrices.matrices(), &ScaledMatrix::transposed)),
      p_(upload_all(memory, matrices.matrices(), &ScaledMatrix::p)),
      scales_(upload_all(memory, matrices.matrices(), &ScaledMatrix::scale)) {
  std::vector<MatrixView> views;
  for (const ScaledMatrix& matrix : matrices.matrices()) {
    const auto own = [&](const Buffer<double>& all) {
      return all.data() + all.size() / matrices.matrices().size() * views.size();
    };
    views.push_back({matrix.columns, own(a_), own(transposed_), own(p_), own(scales_)});
    columns_.push_back(matrix.columns);
    equal_widths_ = equal_widths_ && matrix.columns == shape_.columns;
  }
  views_ = Buffer<MatrixView>(memory, views);
}

void DeviceMatrices::multiply(Operator which, const std::vector<SlotGroup>& groups,
                              const double* from, double* to, int stride) const {
  const bool is_p = which == Operator::p;
  // With no rows, Aᵀy is the zero that the workspace already holds.
  if (is_p ? !shape_.dense_p : shape_.rows == 0) return;
  const Buffer<double>& all = is_p ? p_ : a_;
  const auto size = static_cast<long long>(all.size() / columns_.size());
  const int leading_dimension = padded(is_p ? shape_.columns : shape_.rows);
  const cublasOperation_t operation = which == Operator::transposed ? CUBLAS_OP_T : CUBLAS_OP_N;
  from += which == Operator::transposed ? 0 : shape_.rows;
  to += which == Operator::a ? 0 : shape_.rows;
  const double one = 1;
  const double zero = 0;

  const auto count = static_cast<int>(groups.size());
  const SlotGroup last = groups.back();
  if (equal_widths_ && count > 1 && last.first + last.count == count &&
      last.matrix - groups.front().matrix + 1 == count) {
    // Every instance has a matrix of its own.
    check(cublasDgemvStridedBatched(device_->blas(), operation, is_p ? shape_.columns : shape_.rows,
                                    shape_.columns, &one, all.data() + groups.front().matrix * size,
                                    leading_dimension, size, from, 1, stride, &zero, to, 1, stride,
                                    count),
          "cublasDgemvStridedBatched");
    return;
  }
  for (const SlotGroup& group : groups) {
    const int columns = columns_[group.matrix];
    const Offset slot = Offset{group.first} * stride;
    check(cublasDgemm(device_->blas(), operation, CUBLAS_OP_N,
                      which == Operator::a ? shape_.rows : columns, group.count,
                      which == Operator::transposed ? shape_.rows : columns, &one,
                      all.data() + group.matrix * size, leading_dimension, from + slot, stride,
                      &zero, to + slot, stride),
          "cublasDgemm");
  }
}

}  // namespace deepcgs::detail
