#pragma once

// With squared penalties and fixed weights, g can be eliminated once. The rows z that matter are
// then affine in a few readings, and in their own multipliers ν,
//
//   z = gain · readings − compliance · ν,
//
// and a solve only has to find which few of the bounds are active.

#include <memory>
#include <vector>

#include "kernels/base/aligned_array.hpp"
#include "kernels/solver/condensed/pivoting.hpp"

namespace deepcgs::detail {

struct CondensedProblem {
  /// The rows of A that are kept. After them z has unbounded entries, which the caller only reads.
  std::vector<int> rows;
  int stride = 0;
  AlignedArray gain;
  std::vector<int> gain_starts;  ///< Of its columns.
  AlignedArray compliance;
  /// These are by entry of z. The bounds of the rows in `moving` depend on the readings too.
  std::vector<double> lower;
  std::vector<double> upper;
  std::vector<double> weight;
  std::vector<double> scale;
  std::vector<int> moving;
  /// If asked for: what the caller reads from g, for each reading and then for each row's −ν, in
  /// padded columns.
  AlignedArray prediction;
};

/// What changes from one solve to the next.
struct CondensedInputs {
  double* readings;  ///< The last is always one.
  double* lower;
  double* upper;
};

/// The workspace of one job. It remembers the last active set.
class CondensedSolver {
 public:
  /// For up to that many rows.
  CondensedSolver(int readings, int rows);

  void forget();
  /// Returns where to write the readings, and the bounds of the moving rows.
  CondensedInputs take(const std::shared_ptr<const CondensedProblem>& condensed);
  /// False if the pivoting does not settle on a point that passes the stop test.
  bool solve(const Tolerances& tolerances);
  const double* kept_rows() const { return z_.data(); }
  double multiplier(int row) const {
    return multiplier_on(sides_[row], multipliers_[row], problem_->weight[row]);
  }
  int pivots() const { return pivots_; }

 private:
  bool at_bound(int row) const { return is_at_bound(sides_[row]); }
  double bound_of(int row) const {
    return (sides_[row] == RowSide::at_upper ? upper_ : lower_)[row];
  }
  bool passes(const CondensedProblem& condensed, const Tolerances& tolerances) const;
  void deactivate(int row);
  bool activate(const CondensedProblem& condensed, int row);
  bool follow_moves(const CondensedProblem& condensed);
  void hold_active_rows(const CondensedProblem& condensed);
  bool plainly_placed(const CondensedProblem& condensed, int row) const;
  RowSide better_side(const CondensedProblem& condensed, int row, double tolerance) const;

  std::vector<RowSide> sides_;
  std::vector<double> readings_;
  std::vector<double> free_;
  std::vector<double> z_;
  std::vector<double> multipliers_;
  std::vector<double> lower_;
  std::vector<double> upper_;
  std::vector<double> solution_;
  /// RᵀR is the compliance among the active rows, in the order in which they became so.
  AlignedArray factor_;
  std::vector<int> active_;
  std::vector<int> beyond_;         ///< The rows that are past a soft bound.
  std::vector<int> moved_;          ///< Those that have just changed sides.
  std::vector<int> factor_starts_;  ///< Of R's columns, and then of the spare ones.
  std::vector<int> compliance_starts_;
  std::shared_ptr<const CondensedProblem> problem_;
  int pivots_ = 0;
};

}  // namespace deepcgs::detail
