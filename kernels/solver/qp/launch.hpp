#pragma once

// A batch of general QPs for the condensed path, as arrays in one back end's memory. Matrices are
// column-major, and each column is padded with zeros to whole cache lines.

#include "kernels/solver/condensed/active_rows.hpp"

namespace deepcgs::detail {

/// Many modelling tools write 1e20 or 1e30 for a bound that is absent.
inline constexpr double kHugeBound = 9e19;

struct QpShape {
  int variables = 0;
  int rows = 0;
  /// A is the identity, and is not stored.
  bool bounds_only = false;

  DEEPCGS_HD int capacity() const { return smaller(variables, rows); }
  DEEPCGS_HD Offset p_size() const { return Offset{padded(variables)} * variables; }
  DEEPCGS_HD Offset a_size() const { return bounds_only ? 0 : Offset{padded(rows)} * variables; }
};

/// One array for each instance. With a stride of zero, all the instances share one array.
template <class T>
struct Strided {
  T* data = nullptr;
  Offset stride = 0;

  DEEPCGS_HD T* operator[](Offset instance) const { return data + instance * stride; }
};

/// The number of doubles reserved for a block's header, which keeps the arrays after it on cache
/// lines.
inline constexpr int kHeaderSize = 8;

/// Returns the number of doubles, in whole cache lines, that hold `count` integers.
DEEPCGS_HD constexpr Offset size_of_indices(Offset count) { return (count + 15) / 16 * 8; }

/// The inverse of a P, and the other quantities that are computed once from it.
struct HessianFactor {
  struct Header {
    bool definite;  ///< The other members are valid only if P is positive definite.
    bool diagonal;
    double asymmetry;  ///< The largest difference between mirrored entries.
  };
  Header* header;
  double* roots;    ///< √Pⱼⱼ.
  double* spreads;  ///< √(P⁻¹)ⱼⱼ. Sizes relative to these do not depend on x's units.
  double* inverse_spreads;
  double* inverse;

  DEEPCGS_HD static Offset size(const QpShape& shape) {
    return kHeaderSize + 3 * padded(shape.variables) + shape.p_size();
  }
  DEEPCGS_HD HessianFactor(const QpShape& shape, double* block)
      : header(reinterpret_cast<Header*>(block)),
        roots(block + kHeaderSize),
        spreads(roots + padded(shape.variables)),
        inverse_spreads(spreads + padded(shape.variables)),
        inverse(inverse_spreads + padded(shape.variables)) {}
};

/// The quantities that are computed once from an A and its P.
struct RowFactor {
  struct Header {
    bool usable;  ///< P is definite, and A is finite.
    /// The rows outside [first, last) have at most one entry, so they are bounds on a variable.
    int first;
    int last;
    double largest_norm;
  };
  Header* header;
  double* norms;  ///< The norm of each row, with its entries multiplied by the spreads.
  double* inverse_norms;
  double* coefficients;  ///< The entry of a row that has only one.
  int* variables;        ///< The column of that entry, or −1 if the row has several.

  DEEPCGS_HD static Offset size(const QpShape& shape) {
    return kHeaderSize + 3 * padded(shape.rows) + size_of_indices(shape.rows);
  }
  DEEPCGS_HD RowFactor(const QpShape& shape, double* block)
      : header(reinterpret_cast<Header*>(block)),
        norms(block + kHeaderSize),
        inverse_norms(norms + padded(shape.rows)),
        coefficients(inverse_norms + padded(shape.rows)),
        variables(reinterpret_cast<int*>(coefficients + padded(shape.rows))) {}
};

/// Where the active-set solver of one instance keeps its active rows and their factor.
struct QpSpace {
  DEEPCGS_HD static Offset numbers(const QpShape& shape) {
    return kHeaderSize + ActiveSpace::numbers(shape.rows, shape.capacity());
  }
  DEEPCGS_HD static Offset size(const QpShape& shape) {
    return numbers(shape) +
           size_of_indices(ActiveSpace::indices(padded(shape.rows), shape.capacity()));
  }
  /// The columns of the compliance for the active rows, and for one that is about to enter.
  DEEPCGS_HD static Offset columns_size(const QpShape& shape) {
    return Offset{padded(shape.rows)} * (shape.capacity() + 1);
  }
  DEEPCGS_HD static ActiveSpace at(const QpShape& shape, double* block) {
    return {reinterpret_cast<ActiveSpace::Header*>(block), block + kHeaderSize,
            reinterpret_cast<int*>(block + numbers(shape)), padded(shape.rows), shape.capacity()};
  }
};

/// The vectors of one instance while it is being solved.
struct QpVectors {
  // These vectors have an entry for each variable.
  double* x;
  double* residual;   ///< P x + q + Aᵀy.
  double* curvature;  ///< P x.
  double* force;      ///< Aᵀy.
  double* step;
  // These vectors have an entry for each row.
  double* z;  ///< A x.
  double* y;
  double* change;  ///< The last change of y.
  double* lower;
  double* upper;
  double* tolerance;

  DEEPCGS_HD static Offset size(const QpShape& shape) {
    return 5 * padded(shape.variables) + 6 * padded(shape.rows);
  }
  DEEPCGS_HD QpVectors(const QpShape& shape, double* block)
      : x(block),
        residual(x + padded(shape.variables)),
        curvature(residual + padded(shape.variables)),
        force(curvature + padded(shape.variables)),
        step(force + padded(shape.variables)),
        z(step + padded(shape.variables)),
        y(z + padded(shape.rows)),
        change(y + padded(shape.rows)),
        lower(change + padded(shape.rows)),
        upper(lower + padded(shape.rows)),
        tolerance(upper + padded(shape.rows)) {}
};

struct QpOutcome {
  /// `solved` and `primal_infeasible` are proven. `inaccurate` means that rounding errors could
  /// decide the stop test either way, and `numerical_error` means that there is no answer.
  Status status = Status::numerical_error;
  int pivots = 0;
  double objective = 0;
  double primal_residual = 0;
  double dual_residual = 0;
  double gap = 0;
};

enum class QpStage {
  /// Computes the factors that all instances share, on one worker.
  share,
  solve,
  /// For each instance whose outcome is `solved`, solves the KKT system of the active rows, with
  /// the adjoint's seed in q and zero for the bounds.
  adjoint,
};

/// Where an instance gets its initial active set.
enum class QpStart { cold, sides, space };

struct QpLaunch {
  /// The most instances that share the products with their matrices.
  static constexpr int kMostWidth = 4;
  /// The number of P's pivots that are applied together.
  static constexpr int kPanel = 8;

  QpShape shape;
  QpStage stage = QpStage::solve;
  int count = 0;
  double eps_abs = 0;
  double eps_rel = 0;
  Strided<const double> p, a, q, l, u;

  Strided<double> hessians, row_factors;
  /// Whether this launch computes `hessians` and `row_factors`.
  bool new_hessians = false;
  bool new_row_factors = false;
  /// A shift that is added to P's diagonal before inversion. Refinement removes its effect.
  double shift = 0;
  /// A P⁻¹Aᵀ, if all instances share it. Otherwise each works out the columns that it needs.
  double* compliance = nullptr;

  QpStart start = QpStart::cold;
  /// The initial x, or null for zeros. It matters only with a shift.
  const double* start_x = nullptr;
  /// Each instance's own QpSpace and columns of the compliance. If either is null, the worker's
  /// scratch is used for it.
  Strided<double> spaces, columns;
  Strided<double> scratch;  ///< The scratch of each worker.
  /// The number of instances that a worker takes together. More than one needs a shared compliance.
  int width = 1;
  bool has_triangle = false;  ///< The scratch ends with room for an instance's whole compliance.

  Strided<double> x, y;
  Strided<signed char> sides;  ///< Each row's RowSide, which QpStart::sides reads first.
  QpOutcome* outcomes = nullptr;

  /// A worker's scratch begins with the rows of a panel, followed by a slot for each instance of a
  /// group.
  DEEPCGS_HD Offset panel_size() const { return Offset{kPanel} * padded(shape.variables); }
  DEEPCGS_HD Offset slot_size() const {
    return QpVectors::size(shape) + (spaces.data == nullptr ? QpSpace::size(shape) : 0);
  }
  DEEPCGS_HD bool needs_columns() const { return compliance == nullptr && !shape.bounds_only; }
  DEEPCGS_HD Offset triangle_size() const {
    return has_triangle ? Offset{padded(shape.rows)} * shape.rows : 0;
  }
  DEEPCGS_HD Offset scratch_size() const {
    return panel_size() + triangle_size() + width * slot_size() +
           (needs_columns() && columns.data == nullptr ? QpSpace::columns_size(shape) : 0);
  }
};

}  // namespace deepcgs::detail
