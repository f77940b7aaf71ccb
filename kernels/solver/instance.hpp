#pragma once

// The workspace of an instance that is being solved. Everything in it is in equilibrated units.

#include "kernels/dense/triangle.hpp"
#include "kernels/solver/batch.hpp"
#include "kernels/solver/stop_test.hpp"

namespace deepcgs::detail {

/// A coordinate is split as core + above − below, where the core lies inside the bounds and the
/// rest is the excess. The coordinate thus has up to four complementary pairs: one for each bound
/// of the core, and one for each sign of the excess.
enum Pair { kLower, kUpper, kAbove, kBelow, kPairs };

enum Vector {
  kX,
  kY,
  kMultiplier,
  kProduct,  ///< A g in the rows, and Aᵀy in the columns.
  kPx,       ///< The shared P times g.
  kStepX,
  kStepY,
  kStepMultiplier,
  kStepProduct,
  kStepPx,
  kDualResidual,
  kStiffness,  ///< The barrier's curvature, with the proximal term.
  /// In the rows, the D of W + stiffness = L D Lᵀ. In the columns, the whole diagonal term.
  kPivot,
  kRoot,       ///< Square roots of the weights in the KKT matrix.
  kBaseStart,  ///< For each row of H⁻¹, the first column that has been written.
  kRhs,
  kWork,
  kImage,
  kReduced,
  kDirection,  ///< The search direction of the conjugate-gradient refinement.
  kDirectionPx,
  kScreened,  ///< A Screen for each column.
  kSlack,
  kDual = kSlack + int{kPairs},
  kStepSlack = kDual + int{kPairs},
  kStepDual = kStepSlack + int{kPairs},
  kVectors = kStepDual + int{kPairs},
};

enum class Screen { in, out };

enum class Phase {
  guessing,  ///< The least-squares solve that gives a cold start.
  iterating,
  sweeping,  ///< The solve of a linear job; see sweep.hpp.
  finished,
};

/// The ways to factorise the KKT matrix, from the cheapest to the safest. An instance moves on to
/// the next way when its factor is not accurate enough.
enum class Factor : unsigned char {
  single,       ///< Like working_set, but whitened and in single precision. GPUs only.
  working_set,  ///< All but the columns with the largest weights share one weight.
  cholesky,
  reflections,  ///< Householder reflections, which do not square the condition number.
};

struct Progress {
  Phase phase = Phase::finished;
  bool warm = false;
  /// Whether the instance started from the splitting, so that its Newton steps may have an error of
  /// a fraction of the residuals. If these inexact steps fail, it restarts cold with exact steps.
  bool inexact = false;
  Factor factor = Factor::cholesky;
  bool slow_factor = false;  ///< A solve with the factor took many rounds of refinement.
  bool refining = false;
  bool rejected = false;  ///< This iteration's factor or step is unusable.
  bool stepped = false;
  bool factor_holds = false;  ///< The last factor can be reused in the next iteration.
  int iterations = 0;
  int idle_iterations = 0;
  int passing_iterations = 0;
  int short_steps = 0;  ///< The number of consecutive short steps.
  int restarts = 0;
  /// The value for Outcome::distant_solves, unless a warm start saves time.
  int distant_solves = 0;
  int vectors = 0;  ///< The number of vectors in the KKT matrix's sum of outer products.
  double cost_scale = 1;
  double primal_regularisation = 0;
  double dual_regularisation = 0;
  double column_regularisation = 0;  ///< The columns' regularisation in addition to the primal one.
  double level = 0;                  ///< The weight of A Aᵀ in a working set's KKT matrix.
  double shift = 0;                  ///< The relative amount by which the KKT diagonal is raised.
  double pairs = 0;
  double mu = 0;
  double target_mu = 0;
  double least_mu = 0;
  double step = 0;
  double remaining = 1;  ///< The fraction of the starting point's infeasibility that is left.
  double primal_norm = 0;
  double dual_norm = 0;
  double primal_floor = 0;
  double primal_size = 0;
  double dual_size = 0;
  /// The smallest error of this Newton solve, which was reached in best_round.
  double newton_error = 0;
  int best_round = 0;
  double conjugacy = 0;
  double best_merit = kInfinity;
  double record = 0;  ///< The smallest scaled residual sum so far.
  Outcome current;

  DEEPCGS_HD bool reflects() const { return factor == Factor::reflections; }
  DEEPCGS_HD bool has_working_set() const { return factor < Factor::cholesky; }
};

struct Instance {
  Shape shape;
  Tolerances tolerances;
  MatrixView matrix;
  bool warm;
  bool linear;
  Problem posed;
  Solution solution;
  Outcome* outcome;
  Progress* progress;
  double* work;
  int* picks;
  Triangle kkt;
  const GramView* gram;  ///< A copy of Job::gram.

  /// The number of doubles in `work`, which is a multiple of eight.
  DEEPCGS_HD static Offset work_size(const Shape& shape) {
    const Offset tail = shape.problem_size() + Offset{2 * shape.bandwidth + 1} * shape.rows;
    return kVectors * shape.stride() + (tail + 7) / 8 * 8;
  }

  DEEPCGS_HD int rows() const { return shape.rows; }
  DEEPCGS_HD int size() const { return shape.rows + matrix.columns; }
  DEEPCGS_HD int order() const { return shape.row_form ? shape.rows : matrix.columns; }
  DEEPCGS_HD double* operator[](int vector) const { return work + vector * shape.stride(); }
  DEEPCGS_HD double* pair(Vector first, int which) const { return (*this)[first + which]; }
  DEEPCGS_HD Problem scaled() const { return {(*this)[kVectors], shape.stride(), shape.rows}; }
  /// factor(k)[i] is L(i + k, i) of W + stiffness = L D Lᵀ, for k from 1.
  DEEPCGS_HD double* factor(int k) const {
    return (*this)[kVectors] + shape.problem_size() + Offset{k - 1} * shape.rows;
  }
  /// inverse(k)[i] is entry (i + k, i) of (W + stiffness)⁻¹, for k from 0.
  DEEPCGS_HD double* inverse(int k) const { return factor(shape.bandwidth + 1 + k); }
  /// The part of kReduced that the KKT matrix covers.
  DEEPCGS_HD double* reduced() const { return (*this)[kReduced] + (shape.row_form ? 0 : rows()); }

  DEEPCGS_HD Screen screen(int i) const {
    return static_cast<Screen>(static_cast<int>((*this)[kScreened][i]));
  }
  DEEPCGS_HD void set_screen(int i, Screen state) const {
    (*this)[kScreened][i] = static_cast<int>(state);
  }

  DEEPCGS_HD double regularisation(int i) const {
    return progress->primal_regularisation + (i < rows() ? 0 : progress->column_regularisation);
  }

  /// Row i of W's off-diagonal part times v.
  DEEPCGS_HD double coupling(const double* v, int i) const {
    double sum = 0;
    for (int k = 1; k <= shape.bandwidth; ++k) {
      const double* band = scaled().band(k);
      if (i + k < rows()) sum += band[i] * v[i + k];
      if (i >= k) sum += band[i - k] * v[i - k];
    }
    return sum;
  }

  /// Adds coupling(v, i) to result[i] for every row. One member of the team does all the work.
  DEEPCGS_HD void add_coupling(const double* v, double* result) const {
    for (int k = 1; k <= shape.bandwidth; ++k) {
      const double* band = scaled().band(k);
      const int length = rows() - k;
      for (int i = 0; i < length; ++i) result[i] += band[i] * v[i + k];
      for (int i = 0; i < length; ++i) result[i + k] += band[i] * v[i];
    }
  }

  /// Entry i of the objective's Hessian times v, given the shared P times v.
  DEEPCGS_HD double curvature(Vector v, Vector shared_product, int i) const {
    const double own = scaled().diagonal()[i] * (*this)[v][i];
    if (i < rows()) return own + coupling((*this)[v], i);
    return shape.dense_p ? own + progress->cost_scale * (*this)[shared_product][i] : own;
  }
};

}  // namespace deepcgs::detail
