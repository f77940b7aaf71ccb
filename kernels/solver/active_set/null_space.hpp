#pragma once

// The factors of an active-set method, kept up to date by plane rotations.
//
// Let C be the fixed rows of A on the free columns, and H the Hessian on those columns. NullSpace
// holds an orthonormal basis [Y Z] with C Y = T lower triangular, C Z = 0, and ZᵀH Z = RᵀR.

#include <span>
#include <vector>

#include "kernels/base/aligned_array.hpp"
#include "kernels/dense/cpu/triangular.hpp"

namespace deepcgs::detail {

class NullSpace {
 public:
  explicit NullSpace(int capacity);

  int capacity() const { return capacity_; }
  int columns() const { return rows() + freedom(); }
  int rows() const { return static_cast<int>(range_.size()); }
  int freedom() const { return static_cast<int>(null_.size()); }
  std::size_t bytes() const { return storage_.bytes() + scratch_.bytes(); }

  /// Starts with no rows and Z = I. extend_curvature() must then build R.
  void reset(int columns);
  void discard_curvature() { curved_ = 0; }

  /// Returns the norm of a new row's projection onto Z. The next add_row() or remove_column() uses
  /// that projection.
  double project(const double* row);
  double project_column(int position);
  void add_row(const double* row);
  /// The last column takes the removed one's position.
  void remove_column(int position);
  /// remove_row() and add_column() each add a vector to Z. extend_curvature() must then extend R.
  void remove_row(int index);
  void add_column(const double* entries_in_rows);

  /// The first vector of Z that R does not cover, or null.
  const double* uncurved() const {
    return curved_ < freedom() ? vector_of(null_[curved_]) : nullptr;
  }
  const double* last_null_vector() const { return vector_of(null_.back()); }
  /// Extends R by one column, given H times uncurved(). Curvature below the floor is raised to the
  /// floor, so that a flat direction gives a long step, which the ratio test then cuts short.
  void extend_curvature(const double* hessian_product, double floor);

  /// g += Y T⁻¹ miss. Overwrites `miss`.
  void meet_rows(double* miss, double* g) const;
  /// g −= Z (RᵀR)⁻¹ Zᵀ gradient.
  void minimise(const double* gradient, double* g) const;
  /// Works like minimise(), for a gradient that has this slope along Z's last vector and is
  /// orthogonal to the others.
  void minimise_along_last(double slope, double* g) const;
  /// Moves g within Z, at the least cost, so that the row or column just projected changes by
  /// `change`.
  void move_projected(double change, double* g) const;
  /// The least-squares solution of Cᵀ multipliers = −gradient.
  void balance(const double* gradient, double* multipliers) const;

 private:
  /// A slot is a place in the storage, where a basis vector is followed by its column of T or of R.
  double* vector_of(int slot) const { return storage_.data() + slot; }
  double* factor_of(int slot) const { return vector_of(slot + capacity_); }
  /// result ← the listed vectors, transposed, times x.
  void multiply_transposed(std::span<const int> slots, const double* x, double* result) const;
  ListedColumns factor(const std::vector<int>& slots) const { return {factor_of(0), slots.data()}; }
  void rotate_vectors(int keep, int drop, int length, const Rotation& turn) const;
  int take_from_null();
  /// g += Z R⁻¹v. Overwrites v.
  void step(double* v, double* g) const;

  const DenseRoutines* routines_ = &dense_routines();
  int capacity_;
  int curved_ = 0;
  AlignedArray storage_;
  AlignedArray scratch_;
  std::vector<int> range_;
  std::vector<int> null_;
  std::vector<int> spare_;
};

}  // namespace deepcgs::detail
