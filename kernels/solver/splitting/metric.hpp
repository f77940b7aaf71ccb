#pragma once

// Chooses the splitting's constants ρ from the data, and factorises the matrix of its projection.

#include <span>
#include <vector>

#include "kernels/dense/cpu/band.hpp"
#include "kernels/solver/matrix_set.hpp"
#include "kernels/solver/splitting/splitting_job.hpp"

namespace deepcgs::detail {

/// The problems to which a metric is fitted.
struct MetricProblems {
  Problem typical;  ///< The problem whose penalties determine ρ.
  /// The problem whose W is built into the metric. That W must be at least that of every instance.
  Problem stiffest;
  bool affine = false;  ///< A row holds Σg at 1.
  bool cold = false;    ///< Every job begins at t = 0.
};

/// One object can be fitted many times. After its construction, only projector() allocates.
class Metric {
 public:
  explicit Metric(const Shape& shape);

  /// Returns false if a factorisation broke down. The results that depend only on A are reused
  /// while the matrix stays the same.
  bool fit(const ScaledMatrix& matrix, const MetricProblems& problems);

  /// Whether an interior-point method is likely to gain from starting where the splitting ends.
  bool serves_starts() const;
  /// The view's projector is null, and its arrays are those of arrays().
  const MetricView& view() const { return view_; }
  std::span<const float> arrays() const { return arrays_; }
  /// A Aᵀ, as a packed Triangle.
  std::span<const double> gram() const {
    return {gram_.data(), static_cast<std::size_t>(gram_.size())};
  }
  /// Returns V in column-major order, or nothing if V cannot be computed to single precision.
  std::vector<float> projector();
  /// Does what DenseRoutines::project() does for one job, but from the factor and A instead of V.
  /// This is quicker when no other jobs share the cost of reading V.
  void project(const JobArrays& job);
  std::size_t bytes() const { return gram_.bytes() + factor_.bytes() + scratch_.bytes(); }

 private:
  void take(const ScaledMatrix& matrix);
  double gram_entry(int i, int j) const {
    return Triangle{gram_.data(), 0}(larger(i, j), smaller(i, j));
  }
  double square(int i) const { return gram_entry(i, i) > 0 ? gram_entry(i, i) : 1; }
  double weight_entry(const Problem& problem, int k, int i) const;
  double column_rho(const MetricProblems& problems) const;
  bool choose_for_targets(const Problem& problem);
  bool choose_for_bounds(const Problem& problem, double fraction);
  bool factorise(const Problem& problem);
  void write_arrays(const Problem& stiffest);

  int rows_;
  int bandwidth_;
  const ScaledMatrix* matrix_ = nullptr;
  MetricView view_;
  /// The largest product of weight and row length among the dependent targets.
  double heaviest_dependent_ = 0;
  AlignedArray gram_;
  AlignedArray factor_;  ///< The Cholesky factor of A Aᵀ + (W + ρ)⁻¹.
  AlignedArray scratch_;
  Band band_;                    ///< The factor of W + ρ, which is Cᵀ.
  std::vector<double> spreads_;  ///< A row's length once its mean is removed.
  std::vector<double> rho_;
  std::vector<double> gauge_;
  std::vector<int> indices_;
  std::vector<float> arrays_;
};

}  // namespace deepcgs::detail
