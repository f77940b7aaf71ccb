#pragma once

// Without noise, a run of rows that have a quadratic cost and no bounds, such as the planned
// outputs, has few directions in which its curvature counts beside that of the other rows. The KKT
// matrix can then hold just those combinations R of the run. The other directions keep their exact
// gradient, and what their curvature would have changed is left in the columns' dual residual.

#include <vector>

#include "kernels/dense/cpu/band.hpp"
#include "kernels/solver/instance.hpp"
#include "kernels/solver/matrix_set.hpp"

namespace deepcgs::detail {

/// It can be fitted again and again, and allocates only when it is made.
class CompressedRows {
 public:
  explicit CompressedRows(const Shape& shape);

  /// For a problem with ℓ1 columns, given A Aᵀ. False if too few rows could be dropped.
  bool fit(const ScaledMatrix& matrix, const double* gram, const Problem& problem);

  int order() const { return shape_.rows - dropped(); }
  /// The compressed A Aᵀ, as a packed Triangle.
  const double* gram() const { return gram_.data(); }
  /// The same outer products, of the compressed columns.
  OuterProducts compress(OuterProducts products) const;
  /// Turns H⁻¹, in the instance's packed triangle, into its compressed form.
  void compress_base(const Instance& in) const;
  /// From a vector over the rows to its order() entries, and the transpose of that. Both work in
  /// place, and need as many doubles of scratch as there are rows.
  void restrict(double* v, double* scratch) const;
  void extend(double* v, double* scratch) const;
  /// Moves Δz and Δy of the run, so that the step misses A g = z only in the directions of R.
  void absorb_miss(const Instance& in, double* scratch) const;

  std::size_t bytes() const {
    return basis_.bytes() + a_.bytes() + gram_.bytes() + scratch_.bytes();
  }

 private:
  int length() const { return last_ - first_; }
  int dropped() const { return length() - kept_; }
  /// The place of a row outside the run.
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
  std::vector<double> roots_;  ///< Of the run's W, times a constant. R is Qᵀ times this diagonal.
  AlignedArray basis_;         ///< The orthonormal columns of Q.
  AlignedArray a_;
  AlignedArray gram_;  ///< It holds the typical KKT factor while the directions are chosen.
  AlignedArray scratch_;
};

}  // namespace deepcgs::detail
