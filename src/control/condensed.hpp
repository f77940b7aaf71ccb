#pragma once

// With squared penalties and fixed weights, g can be eliminated once. The rows z that have bounds
// are then affine in the measurements and in their own multipliers ν,
//
//   z = gain · (u_ini, y_ini, reference, 1) − compliance · ν,
//
// and a step only has to find which few of the bounds are active.

#include <cstdint>
#include <memory>
#include <vector>

#include "kernels/control/formulate.hpp"
#include "kernels/cpu/aligned_array.hpp"
#include "src/control/program.hpp"

namespace deepcgs::detail {

struct CondensedProgram {
  /// Null if a past window is a hard constraint, λ_g is zero, or too many digits would be lost.
  static std::shared_ptr<const CondensedProgram> of(const Program& program, int slice,
                                                    const double* tuning);

  /// The planned inputs by time and then channel, followed by the other rows that have bounds.
  std::vector<RowRole> roles;
  int stride = 0;
  AlignedArray gain;
  std::vector<int> gain_starts;  ///< Of its columns.
  AlignedArray compliance;
  /// By row. The bounds of the rows in `moving` depend on the measurements too.
  std::vector<double> lower;
  std::vector<double> upper;
  std::vector<double> weight;
  std::vector<double> scale;
  std::vector<int> moving;
};

/// The workspace of one loop's steps in one region. It remembers the last active set.
class CondensedSolver {
 public:
  /// For up to that many rows.
  CondensedSolver(const Dimensions& d, int rows);

  void forget();
  /// False if the pivoting does not settle on a point that passes the optimality test.
  bool solve(const CondensedProgram& condensed, const ProgramView& program, const Situation& now,
             const SolverSettings& settings);
  /// Begins with the planned inputs.
  const double* rows() const { return z_.data(); }

 private:
  /// Where a row is. Beyond a soft bound, its multiplier is the bound's weight.
  enum Side : std::int8_t { kBelow = -2, kAtLower, kFree, kAtUpper, kAbove };

  bool at_bound(int row) const { return sides_[row] == kAtLower || sides_[row] == kAtUpper; }
  double bound_of(int row) const { return (sides_[row] == kAtUpper ? upper_ : lower_)[row]; }
  void pose(const CondensedProgram& condensed, const ProgramView& program, const Situation& now);
  void deactivate(int row);
  bool activate(const CondensedProgram& condensed, int row);
  bool follow_moves(const CondensedProgram& condensed);
  void hold_active_rows(const CondensedProgram& condensed);
  bool plainly_placed(const CondensedProgram& condensed, int row) const;
  Side better_side(const CondensedProgram& condensed, int row, double tolerance) const;

  std::vector<Side> sides_;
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
  const CondensedProgram* posed_for_ = nullptr;
};

}  // namespace deepcgs::detail
