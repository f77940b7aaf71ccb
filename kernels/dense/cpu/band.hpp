#pragma once

#include <cmath>
#include <vector>

#include "kernels/base/team.hpp"

namespace deepcgs::detail {

/// The lower half of a symmetric band matrix, or its Cholesky factor L.
class Band {
 public:
  Band(int order, int width)
      : order_(order), width_(width), entries_(Offset{order} * (width + 1)) {}

  int order() const { return order_; }
  /// Entry (j + k, j).
  double& operator()(int k, int j) { return entries_[Offset{k} * order_ + j]; }
  double operator()(int k, int j) const { return entries_[Offset{k} * order_ + j]; }

  /// Computes L in place, but stores the reciprocals of its diagonal entries. A negative pivot
  /// makes them NaN.
  void factorise() {
    Band& l = *this;
    for (int j = 0; j < order_; ++j) {
      for (int d = 0; d <= width_ && j + d < order_; ++d) {
        double entry = l(d, j);
        for (int k = 1; k <= smaller(width_ - d, j); ++k) entry -= l(d + k, j - k) * l(k, j - k);
        l(d, j) = d == 0 ? 1 / std::sqrt(entry) : entry * l(0, j);
      }
    }
  }

  /// v ← L⁻¹v, for kCount interleaved vectors.
  template <int kCount>
  void solve(double* v) const {
    for (int j = 0; j < order_; ++j, v += kCount)
      substitute<kCount>(v, -kCount, smaller(width_, j), j,
                         [&](int k) { return (*this)(k, j - k); });
  }

  /// v ← L⁻ᵀv, for kCount interleaved vectors.
  template <int kCount>
  void solve_transposed(double* v) const {
    for (int j = order_ - 1; j >= 0; --j) {
      substitute<kCount>(v + Offset{j} * kCount, kCount, smaller(width_, order_ - 1 - j), j,
                         [&](int k) { return (*this)(k, j); });
    }
  }

 private:
  /// Entries below this are set to zero, since they would only lead to slow subnormal numbers.
  static constexpr double kNegligible = 1e-150;

  /// Solves for entry j, which v points at, from `reach` known entries that lie `step` apart.
  template <int kCount, class Factor>
  void substitute(double* v, Offset step, int reach, int j, const Factor& factor) const {
    double rest[kCount];
    for (int c = 0; c < kCount; ++c) rest[c] = v[c];
    for (int k = 1; k <= reach; ++k) {
      const double entry = factor(k);
      for (int c = 0; entry != 0 && c < kCount; ++c) rest[c] -= entry * v[k * step + c];
    }
    for (int c = 0; c < kCount; ++c)
      v[c] = std::abs(rest[c]) < kNegligible ? 0 : rest[c] * (*this)(0, j);
  }

  int order_;
  int width_;
  std::vector<double> entries_;
};

}  // namespace deepcgs::detail
