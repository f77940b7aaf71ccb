#pragma once

// A batch of problems as the solver's callers see it. Each one is
//
//   minimise  ½ gᵀP g + ½ zᵀW z + linearᵀx + Σ weightᵢ · distance(xᵢ, [lowerᵢ, upperᵢ]) + constant
//   over x = (z, g), subject to z = A g.
//
// A finite weight with lower = upper is an ℓ1 term, and with lower < upper a soft bound. An
// infinite weight makes the bound, or the equality, hard. P is a shared matrix plus a diagonal; W
// is banded. Every vector over x holds the rows first and the columns after them.

#include "kernels/base/team.hpp"

namespace deepcgs::detail {

struct Shape {
  int rows = 0;
  int columns = 0;    ///< The number of columns of the widest matrix in the batch.
  int bandwidth = 0;  ///< The number of sub-diagonals of W.
  bool dense_p = false;
  bool row_form = false;

  DEEPCGS_HD Offset stride() const { return padded(rows + columns); }
  DEEPCGS_HD int kkt_order() const { return row_form ? rows : columns; }
  DEEPCGS_HD Offset problem_size() const { return 5 * stride() + Offset{bandwidth} * rows + 1; }
  DEEPCGS_HD Offset solution_size() const {
    return 3 * stride() + padded(static_cast<int>(stride() / 8));
  }
};

/// Equilibrated matrices, column-major and padded with zeros. The user's xᵢ is scaleᵢ times the
/// equilibrated xᵢ.
struct MatrixView {
  int columns = 0;
  const double* a = nullptr;  ///< A, with the leading dimension padded(rows).
  /// Aᵀ, in the column form only. Its leading dimension is padded(shape.columns).
  const double* transposed = nullptr;
  /// P, if shape.dense_p is set. Its leading dimension is padded(shape.columns).
  const double* p = nullptr;
  const double* scale = nullptr;
};

/// The data from which an instance assembles its KKT matrices, if the splitting gave it its start.
struct GramView {
  const double* gram = nullptr;  ///< A Aᵀ, as a packed Triangle.
  /// A column is in the working set if its weight θ in the KKT matrix exceeds this multiple of the
  /// harmonic mean of the weights. The columns that are far from entering the set dominate that
  /// mean, however many other columns there are.
  double working_ratio = 12;

  // The members below serve only single-precision factors. Such a factor is that of T K Tᵀ, where K
  // is the KKT matrix and T whitens it. The matrices have the leading dimension padded(rows).
  /// T, whose first `targets` columns are zero except in the last rows.
  const double* whitening = nullptr;
  const float* whitened = nullptr;  ///< T [I, A].
  const float* whitened_gram = nullptr;
  int targets = 0;

  /// The largest bandwidth of W that allows single-precision factors.
  static constexpr int kMostSingleBandwidth = 16;
  /// The number of rows of such a factor that stay in single precision. The other rows hold the
  /// targets' terms.
  DEEPCGS_HD static int single_rows(int rows, int targets) { return (rows - targets) / 8 * 8; }
};

/// One instance's own data.
struct Problem {
  double* data;
  Offset stride;
  Offset rows;

  DEEPCGS_HD double* linear() const { return data; }
  DEEPCGS_HD double* lower() const { return data + stride; }
  DEEPCGS_HD double* upper() const { return data + 2 * stride; }
  DEEPCGS_HD double* weight() const { return data + 3 * stride; }
  /// The diagonal of W, then what is added to the diagonal of P.
  DEEPCGS_HD double* diagonal() const { return data + 4 * stride; }
  DEEPCGS_HD double& constant() const { return data[5 * stride]; }
  /// band(k)[i] is W(i + k, i), for k from 1.
  DEEPCGS_HD double* band(int k) const { return data + 5 * stride + 1 + (k - 1) * rows; }

  /// Whether coordinate i is a column that a hard bound holds at zero.
  DEEPCGS_HD bool is_removed(int i) const {
    return i >= rows && weight()[i] == kInfinity && lower()[i] == 0 && upper()[i] == 0;
  }
  DEEPCGS_HD bool is_penalised(int i) const {
    return weight()[i] > 0 && (lower()[i] > -kInfinity || upper()[i] < kInfinity);
  }
};

/// The answer in the user's units, which is also the warm start of the next solve. The certificate
/// is in `multiplier` after an infeasible outcome, and in `x` after an unbounded one.
struct Solution {
  double* data;
  Offset stride;

  DEEPCGS_HD double* x() const { return data; }
  /// A subgradient of each coordinate's distance term.
  DEEPCGS_HD double* multiplier() const { return data + stride; }
  /// The multipliers of A g − z = 0.
  DEEPCGS_HD double* y() const { return data + 2 * stride; }
  /// After a job that did not start warm, this is non-zero for each coordinate that was converging
  /// to a bound.
  DEEPCGS_HD char* held() const { return reinterpret_cast<char*>(data + 3 * stride); }
};

struct Outcome {
  Status status = Status::invalid_data;
  Path path = Path::none;
  int iterations = 0;
  int pivots = 0;  ///< The number of active-set updates.
  double objective = 0;
  double primal_residual = 0;
  double dual_residual = 0;
  double gap = 0;
  bool cold = false;  ///< The interior-point method had no warm start, or dropped it.
  /// The number of consecutive solves whose warm start was too far off to save time, or was not
  /// tried.
  int distant_solves = 0;

  /// Whether the solution's rows can be used as a plan. The splitting's rows can, although it never
  /// reports `solved`.
  DEEPCGS_HD bool usable() const { return status == Status::solved || path == Path::splitting; }
  /// Whether the splitting has left a starting point near the central path. `gap` then holds the
  /// barrier parameter.
  DEEPCGS_HD bool holds_start() const { return path == Path::none && status == Status::inaccurate; }
  /// Whether the solution is a complete optimum that can serve as a warm start. The other paths
  /// store only a part of one.
  DEEPCGS_HD bool can_start_warm() const {
    return status == Status::solved && (path == Path::interior_point || path == Path::active_set);
  }
};

/// A failed warm start takes longer than a cold solve. After failures, a warm start is therefore
/// tried only when their count is a power of two or a multiple of eight.
DEEPCGS_HD inline bool worth_trying(int distant_solves) {
  return (distant_solves & (distant_solves - 1)) == 0 || distant_solves % 8 == 0;
}

struct Job {
  int matrix = -1;  ///< The index of the job's matrix. A negative index skips the job.
  /// The index of the solution and outcome that the job writes, and starts warm from.
  int state = 0;
  bool warm = false;
  bool settled = false;  ///< Whether an earlier path has settled the job in this solve.
  /// Whether each coordinate is either free or held at zero by a hard bound, so that one linear
  /// system solves the problem. Such a job needs no objective value, so its constant holds the
  /// factor that scales the curvatures to about one.
  bool linear = false;
  /// In the splitting, jobs with the same family and matrix share a metric. A negative family
  /// leaves the job to the later paths.
  int family = -1;
  /// Set by the splitting once it has left a start for the interior-point method in the solution.
  const GramView* gram = nullptr;
  /// The columns of the matrix that remain in the problem and the solution, as set by KeptColumns.
  /// Their number is stored before the list to keep Job small, since a GPU's jobs are copied at
  /// each step.
  const int* kept = nullptr;

  DEEPCGS_HD int kept_count() const { return kept[-1]; }
  DEEPCGS_HD bool open() const { return matrix >= 0 && !settled; }
};

/// Pointers into the back end's memory.
struct BatchView {
  Shape shape{};
  const MatrixView* matrices = nullptr;
  Job* jobs = nullptr;
  double* problems = nullptr;
  double* solutions = nullptr;
  Outcome* outcomes = nullptr;

  DEEPCGS_HD Problem problem(int job) const {
    return {problems + job * shape.problem_size(), shape.stride(), shape.rows};
  }
  DEEPCGS_HD Solution solution(int state) const {
    return {solutions + state * shape.solution_size(), shape.stride()};
  }
};

}  // namespace deepcgs::detail
