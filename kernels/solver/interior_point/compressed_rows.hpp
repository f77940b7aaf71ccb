#pragma once

// Consider a run of rows that have a quadratic cost and no bounds, such as the planned outputs.
// With noise-free data, the run's curvature matters in only a few directions, compared with that of
// the other rows. The KKT matrix then needs only those combinations R of the run's rows. The other
// directions keep their exact gradient, and the error from neglecting their curvature remains in
// the columns' dual residual.

#include <vector>

#include "kernels/dense/cpu/band.hpp"
#include "kernels/solver/instance.hpp"
#include "kernels/solver/matrix_set.hpp"

namespace deepcgs::detail {

/// One object can be fitted many times, and only its constructor allocates.
class CompressedRows {
 public:
  explicit CompressedRows(const Shape& shape);

  /// Chooses R for a problem with ℓ1 columns, given A Aᵀ. Returns false if too few rows could be
  /// dropped.
  bool fit(const ScaledMatrix& matrix, const double* gram, const Problem& problem);

  int order() const { return shape_.rows - dropped(); }
  /// The compressed A Aᵀ, as a packed Triangle.
  const double* gram() const { return gram_.data(); }
  /// Returns the same outer products, but taken from the compressed columns.
  OuterProducts compress(OuterProducts products) const;
  /// Turns H⁻¹, in the instance's packed triangle, into its compressed form.
  void compress_base(const Instance& in) const;
  /// restrict() compresses a vector over the rows to order() entries, and extend() is its
  /// transpose. Both work in place, and need as many doubles of scratch as there are rows.
  void restrict(double* v, double* scratch) const;
  void extend(double* v, double* scratch) const;
  /// Adjusts Δz and Δy of the run, so that the step violates A g = z only in the directions of R.
  void absorb_miss(const Instance& in, double* scratch) const;

  std::size_t bytes() const {
    return basis_.bytes() + a_.bytes() + gram_.bytes() + scratch_.bytes();
  }

 private:
  int length() const { return last_ - first_; }
  int dropped() const { return length() - kept_; }
  /// Returns the compressed index of a row outside the run.
  int place(int i) const { return i < first_ ? i : i - dropped(); }
  bool in_run(int i) const { return i >= first_ && i < last_; }
  double* direction(int k) const { return basis_.data() + Offset{k} * length(); }
  void find_run(const Problem& problem);
  bool choose_directions();
  void write_matrices(const ScaledMatrix& matrix, const double* gram);

  Shape shape_;
  int first_ = 0;
  int last_ = 0;
  int kept_ = 0;
  Band curvature_;
  /// The square roots of the run's diagonal of W, times a constant. R is Qᵀ times this diagonal.
  std::vector<double> roots_;
  AlignedArray basis_;  ///< The orthonormal columns of Q.
  AlignedArray a_;
  /// The compressed A Aᵀ. It holds the typical KKT factor while the directions are chosen.
  AlignedArray gram_;
  AlignedArray scratch_;
};

}  // namespace deepcgs::detail
