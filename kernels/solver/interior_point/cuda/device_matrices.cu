#include <algorithm>

#include "kernels/solver/interior_point/cuda/device_matrices.cuh"

namespace deepcgs::detail {
namespace {

/// The number of doubles in one upload. It is enough to hide the latency, without a second copy of
/// all the matrices on the host.
constexpr std::size_t kUploadSize = 1 << 20;

Buffer<double> upload_all(Memory& memory, const MatrixSet::List& matrices,
                          AlignedArray ScaledMatrix::*member) {
  Offset stride = 0;
  for (const ScaledMatrix& matrix : matrices) stride = std::max(stride, (matrix.*member).size());
  Buffer<double> all(memory, stride * matrices.size());
  std::vector<double> piece;
  for (std::size_t k = 0; k < matrices.size(); ++k) {
    const AlignedArray& own = matrices[k].get().*member;
    piece.resize(piece.size() + stride);
    std::copy_n(own.data(), own.size(), piece.end() - stride);
    if (piece.size() < kUploadSize && k + 1 < matrices.size()) continue;
    all.write(piece, (k + 1) * stride - piece.size());
    piece.clear();
  }
  return all;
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
  }
  views_ = Buffer<MatrixView>(memory, views);
}

void DeviceMatrices::multiply(Operator which, const std::vector<MatrixGroup>& groups,
                              const DeviceBatchView& view) const {
  const bool is_p = which == Operator::p;
  const bool transposed = which == Operator::transposed;
  const Buffer<double>& all = is_p ? p_ : a_;
  const std::size_t size = all.size() / columns_.size();
  const double one = 1;
  const double zero = 0;
  for (const MatrixGroup& group : groups) {
    const int columns = columns_[group.matrix];
    call<cublasDgemm>(device_->blas(), transposed ? CUBLAS_OP_T : CUBLAS_OP_N, CUBLAS_OP_N,
                      which == Operator::a ? shape_.rows : columns, group.count,
                      transposed ? shape_.rows : columns, &one, all.data() + group.matrix * size,
                      padded(is_p ? shape_.columns : shape_.rows),
                      view.staged(which, false, group.first), view.staging_height(), &zero,
                      view.staged(which, true, group.first), view.staging_height());
  }
}

}  // namespace deepcgs::detail
