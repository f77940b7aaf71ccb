#pragma once

// The factors of an active-set method, kept up to date by plane rotations.
//
// With C the fixed rows of A on the free columns, and H the Hessian on those columns, it holds an
// orthonormal basis [Y Z] with C Y = T lower triangular, C Z = 0, and ZᵀH Z = RᵀR.

#include <vector>

#include "kernels/cpu/aligned_array.hpp"
#include "kernels/cpu/dense.hpp"

namespace deepcgs::detail {

class NullSpace {
 public:
  explicit NullSpace(int capacity);

  int capacity() const { return capacity_; }
  int columns() const { return rows() + freedom(); }
  int rows() const { return static_cast<int>(range_.size()); }
  int freedom() const { return static_cast<int>(null_.size()); }
  std::size_t bytes() const { return storage_.bytes() + scratch_.bytes(); }

  /// No rows, Z = I, and R left to extend_curvature().
  void reset(int columns);
  void discard_curvature() { curved_ = 0; }

  /// The norm of a new row's part in Z. The next add_row() or remove_column() uses that part.
  double project(const double* row);
  double project_column(int position);
  void add_row(const double* row);
  /// The last column takes the removed one's position.
  void remove_column(int position);
  /// These two add a vector to Z, and leave R to extend_curvature().
  void remove_row(int index);
  void add_column(const double* entries_in_rows);

  /// The first vector of Z that R does not cover, or null.
  const double* uncurved() const { return curved_ < freedom() ? null_[curved_] : nullptr; }
  /// Takes H times that vector. Curvature below the floor is raised to it, so that a flat
  /// direction gives a long step, which the ratio test then cuts short.
  void extend_curvature(const double* hessian_product, double floor);

  /// g += Y T⁻¹ miss. Overwrites `miss`.
  void meet_rows(double* miss, double* g) const;
  /// g −= Z (RᵀR)⁻¹ Zᵀ gradient.
  void minimise(const double* gradient, double* g) const;
  /// The least-squares solution of Cᵀ multipliers = −gradient.
  void balance(const double* gradient, double* multipliers) const;

 private:
  /// A basis vector is followed in memory by its column of T or of R.
  double* factor_of(double* vector) const { return vector + capacity_; }
  double* take_from_null();
  void solve_transposed_r(double* v, int order) const;

  const DenseKernels* kernels_ = &dense_kernels();
  int capacity_;
  int curved_ = 0;
  AlignedArray storage_;
  AlignedArray scratch_;
  std::vector<double*> range_;
  std::vector<double*> null_;
  std::vector<double*> spare_;
};

}  // namespace deepcgs::detail
