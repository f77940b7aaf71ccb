#pragma once

// A factor of the whitened KKT matrix T K Tᵀ, in single precision. The targets' own terms span too
// many orders of magnitude for single precision, but they affect only the last rows. So the matrix
// is factorised without them, and its last block is then recomputed with them in double precision.

#include "kernels/dense/cuda/block_solves.cuh"
#include "kernels/solver/instance.hpp"

namespace deepcgs::detail {

/// The relative shifts of the diagonal. They are just above the rounding errors of assembly and of
/// the last block's elimination.
inline constexpr double kSingleShift = 1e-7;
inline constexpr double kLastBlockShift = 3e-7;
/// Keeps the diagonal positive in a row that is all zeros.
inline constexpr float kLeastSingleDiagonal = 1e-20F;

/// The single-precision entries take the first half of the memory of the instance's triangle, and
/// the last block follows them.
class SingleFactor {
 public:
  __device__ explicit SingleFactor(const Instance& in)
      : in_(in),
        head_(GramView::single_rows(in.rows(), in.gram->targets)),
        tail_(in.rows() - head_) {}

  /// Stores an entry of the matrix. The last block's diagonal is doubled, so that the factorisation
  /// cannot break down there for want of the targets' terms.
  __device__ void store(int i, int j, float value) const {
    if (i == j) {
      value += kLeastSingleDiagonal;
      added_diagonal()[i] = value;
      value *= i < head_ ? 1 + static_cast<float>(kSingleShift) : 2;
    }
    at(i, j) = value;
  }

  /// Completes the factor after cuSOLVER's factorisation. Returns whether the factor is usable.
  __device__ bool finish(int info) const {
    bool broken = info != 0;
    for (const int j : BlockTeam::indices(in_.rows()))
      broken = broken || !(at(j, j) > 0 && is_finite(at(j, j)));
    for (const int i : BlockTeam::indices(in_.gram->targets)) in_[kRoot][i] = 1 / in_[kPivot][i];
    if (BlockTeam::max(broken ? 1 : 0) > 0) return false;
    write_last_block();
    factorise_last_block();
    return true;
  }

  /// v ← Tᵀ (L Lᵀ)⁻¹T v, where v is Instance::reduced().
  __device__ void solve() const {
    const int rows = in_.rows();
    const BlockTriangle<float> head{entries(), in_.kkt.leading_dimension, rows, head_};
    double* w = in_[kImage];
    auto* x = reinterpret_cast<float*>(in_[kDirectionPx]);
    for (const int i : BlockTeam::indices(rows)) w[i] = 0;
    for_each_panel([&](const BlockMatrix<double>& panel, int top, int left) {
      panel.multiply(in_.reduced() + left, [&](int i, double sum) { w[top + i] += sum; });
    });
    for (const int i : BlockTeam::indices(rows)) x[i] = i < head_ ? static_cast<float>(w[i]) : 0;
    __syncthreads();
    head.solve(false, x);
    for (const int i : BlockTeam::indices(head_, rows)) w[i] += x[i];
    __syncthreads();
    cholesky_solve(last_block(), tail_, w + head_);
    for (const int i : BlockTeam::indices(head_, rows)) x[i] = static_cast<float>(w[i]);
    __syncthreads();
    head.solve(true, x);
    for (const int i : BlockTeam::indices(head_)) w[i] = x[i];
    __syncthreads();
    for_each_panel([&](const BlockMatrix<double>& panel, int top, int left) {
      panel.multiply_transposed(w + top, [&](int j, double sum) { in_.reduced()[left + j] = sum; });
    });
  }

 private:
  /// T is lower triangular, except that the targets' columns come first. This calls work() on each
  /// panel of columns, leaving out the zeros above the panel.
  template <class Work>
  __device__ void for_each_panel(const Work& work) const {
    const int rows = in_.rows();
    const int targets = in_.gram->targets;
    for (int left = 0; left < rows;) {
      const int width = smaller(kSolvePanel, (left < targets ? targets : rows) - left);
      const int top = (left - targets + (left < targets ? rows : 0)) / 8 * 8;
      work({in_.gram->whitening + top + Offset{left} * padded(rows), padded(rows), rows - top,
            width},
           top, left);
      left += width;
    }
  }

  __device__ float* entries() const { return reinterpret_cast<float*>(in_.kkt.data); }
  __device__ float& at(int i, int j) const { return entries()[i + j * in_.kkt.leading_dimension]; }
  __device__ Triangle last_block() const {
    return {in_.kkt.data + in_.kkt.leading_dimension * in_.rows() / 2, padded(tail_)};
  }
  /// The diagonal as it was before store() raised it. The first solve overwrites this array.
  __device__ double* added_diagonal() const { return in_[kImage]; }

  /// Writes the last block: the Schur complement that the single-precision factor represents, minus
  /// the doubling of its diagonal, plus the targets' terms.
  __device__ void write_last_block() const {
    const Triangle block = last_block();
    const double* whitening = in_.gram->whitening + head_;
    const Offset height = padded(in_.rows());
    for (const int entry : BlockTeam::indices(tail_ * tail_)) {
      const int i = entry % tail_;
      const int j = entry / tail_;
      if (j > i) continue;
      double sum = i == j ? (kLastBlockShift - 1) * added_diagonal()[head_ + i] : 0;
      for (int k = head_; k <= head_ + j; ++k)
        sum += static_cast<double>(at(head_ + i, k)) * at(head_ + j, k);
      // Column k of T starts at the k-th of the last rows.
      for (int k = 0; k <= j - (tail_ - in_.gram->targets); ++k)
        sum += whitening[i + k * height] * in_[kRoot][k] * whitening[j + k * height];
      block(i, j) = i == j ? (1 + kLeastShift) * sum : sum;
    }
    __syncthreads();
  }

  /// Factorises the last block. A pivot that is smaller than the rounding error of single precision
  /// is raised to that size.
  __device__ void factorise_last_block() const {
    const Triangle block = last_block();
    for (int j = 0; j < tail_; ++j) {
      const double least = kSingleShift * added_diagonal()[head_ + j] + kLeastShift * block(j, j);
      __syncthreads();
      for (const int i : BlockTeam::indices(j, tail_)) {
        double sum = block(i, j);
        for (int k = 0; k < j; ++k) sum -= block(i, k) * block(j, k);
        block(i, j) = i == j ? sqrt(larger(sum, least)) : sum;
      }
      __syncthreads();
      for (const int i : BlockTeam::indices(j + 1, tail_)) block(i, j) /= block(j, j);
    }
  }

  const Instance& in_;
  int head_;
  int tail_;
};

}  // namespace deepcgs::detail
