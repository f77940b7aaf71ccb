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
  int columns = 0;    ///< Of the widest matrix in the batch.
  int bandwidth = 0;  ///< Sub-diagonals of W.
  bool dense_p = false;
  bool row_form = false;

  DEEPCGS_HD Offset stride() const { return padded(rows + columns); }
  DEEPCGS_HD int kkt_order() const { return row_form ? rows : columns; }
  DEEPCGS_HD Offset problem_size() const { return 5 * stride() + Offset{bandwidth} * rows + 1; }
  DEEPCGS_HD Offset solution_size() const {
    return 3 * stride() + padded(static_cast<int>(stride() / 8));
  }
};

/// Equilibrated matrices, column-major and padded with zeros. The user's xᵢ is scaleᵢ times ours.
struct MatrixView {
  int columns = 0;
  const double* a = nullptr;           ///< Leading dimension padded(rows).
  const double* transposed = nullptr;  ///< Column form only; padded(shape.columns).
  const double* p = nullptr;           ///< If shape.dense_p; padded(shape.columns).
  const double* scale = nullptr;
};

/// What instances that start from the splitting assemble their KKT matrices from.
struct GramView {
  const double* gram = nullptr;  ///< A Aᵀ, as a packed Triangle.
  /// A column is in the working set if its weight θ in the KKT matrix is this many times the
  /// harmonic mean. That mean is set by the columns that are far from entering, however many others
  /// there are.
  double working_ratio = 12;

  // Only for factors in single precision, which are those of T K Tᵀ for the KKT matrix K. The
  // matrices have the leading dimension padded(rows).
  const double* whitening =
      nullptr;  ///< T. Its first `targets` columns are zero but in the last rows.
  const float* whitened = nullptr;  ///< T [I, A].
  const float* whitened_gram = nullptr;
  int targets = 0;

  /// Of W, for such factors.
  static constexpr int kMostSingleBandwidth = 16;
  /// The rows of such a factor that stay in single precision. The others hold the targets' terms.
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

  /// Whether it is a column that a hard bound holds at zero.
  DEEPCGS_HD bool is_removed(int i) const {
    return i >= rows && weight()[i] == kInfinity && lower()[i] == 0 && upper()[i] == 0;
  }
  DEEPCGS_HD bool is_penalised(int i) const {
    return weight()[i] > 0 && (lower()[i] > -kInfinity || upper()[i] < kInfinity);
  }
};

/// The answer in the user's units, which is also the warm state of the next solve. After an
/// infeasible outcome, `multiplier` holds the certificate; after an unbounded one, `x` does.
struct Solution {
  double* data;
  Offset stride;

  DEEPCGS_HD double* x() const { return data; }
  /// A subgradient of each coordinate's distance term.
  DEEPCGS_HD double* multiplier() const { return data + stride; }
  /// The multipliers of A g − z = 0.
  DEEPCGS_HD double* y() const { return data + 2 * stride; }
  /// After a job that was not warm: non-zero for each coordinate that was closing in on a bound.
  DEEPCGS_HD char* held() const { return reinterpret_cast<char*>(data + 3 * stride); }
};

struct Outcome {
  Status status = Status::invalid_data;
  Path path = Path::none;
  int iterations = 0;
  int pivots = 0;  ///< Active-set updates.
  double objective = 0;
  double primal_residual = 0;
  double dual_residual = 0;
  double gap = 0;
  bool cold = false;  ///< The interior-point method had no warm start, or dropped it.
  /// Its solves in a row whose warm start was too far off to pay, or was not tried.
  int distant_solves = 0;

  /// Whether its rows make a plan. The splitting's do, though it never calls them solved.
  DEEPCGS_HD bool usable() const { return status == Status::solved || path == Path::splitting; }
  /// Whether the splitting has left a point near the central path, whose barrier is `gap`.
  DEEPCGS_HD bool holds_start() const { return path == Path::none && status == Status::inaccurate; }
  /// Whether the solution is a whole optimum to start from. The other paths store only a part.
  DEEPCGS_HD bool can_start_warm() const {
    return status == Status::solved && (path == Path::interior_point || path == Path::active_set);
  }
};

/// A try from the last optimum that fails wastes more than a cold solve. So after failures, tries
/// thin out by powers of two, to one in eight solves.
DEEPCGS_HD inline bool worth_trying(int distant_solves) {
  return (distant_solves & (distant_solves - 1)) == 0 || distant_solves % 8 == 0;
}

struct Job {
  int matrix = -1;  ///< Negative to skip the job.
  int state = 0;    ///< Which solution and outcome it writes, and starts warm from.
  bool warm = false;
  bool settled = false;  ///< By an earlier path of this solve.
  /// Each coordinate is free, or held at zero by a hard bound. One linear system then solves it.
  /// It has no use for an objective, so its constant is the factor that brings curvatures to about
  /// one.
  bool linear = false;
  /// For the splitting: jobs of one family and matrix share a metric. Negative to be left to
  /// the later paths.
  int family = -1;
  /// Set by the splitting once it has left a start for the interior-point method in the solution.
  const GramView* gram = nullptr;
  /// Set by KeptColumns: the columns of the matrix that the problem and the solution are left with.
  /// Their number precedes the list, since a GPU's jobs are copied at each step and so stay small.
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
