#pragma once

// The matrices of one QP, their factors, and the products with them.

#include "kernels/solver/qp/launch.hpp"

namespace deepcgs::detail {

/// Every member of the team makes the same calls, and each call ends with a barrier. A product
/// takes `group.width` vectors at once.
template <class Team>
class QpMatrices {
 public:
  /// `panel` is scratch of QpLaunch::panel_size() doubles.
  DEEPCGS_HD QpMatrices(const Team& team, const QpLaunch& launch, int instance, double* panel)
      : hessian(launch.shape, launch.hessians[instance]),
        rows(launch.shape, launch.row_factors[instance]),
        team_(team),
        p_(launch.p[instance]),
        a_(launch.a[instance]),
        panel_(panel),
        n_(launch.shape.variables),
        m_(launch.shape.rows),
        bounds_only_(launch.shape.bounds_only) {}

  DEEPCGS_HD_CALLED void factor_hessian(double shift) const {
    const Offset ld = padded(n_);
    double largest = 0;
    double asymmetry = 0;
    double coupling = 0;
    for (const int j : team_.indices(n_)) {
      hessian.roots[j] = sqrt(p_[j + j * ld] + shift);
      largest = larger(largest, p_[j + j * ld]);
      for (int i = 0; i < j; ++i) {
        asymmetry = larger(asymmetry, fabs(p_[i + j * ld] - p_[j + i * ld]));
        coupling += fabs(p_[i + j * ld]) + fabs(p_[j + i * ld]);
      }
    }
    HessianFactor::Header found{false, team_.sum(coupling) == 0, team_.max(asymmetry)};
    for (const int k : team_.indices(padded(n_) * n_)) hessian.inverse[k] = p_[k];
    team_.sync();
    for (const int j : team_.indices(n_)) {
      double& entry = hessian.inverse[j + j * ld];
      entry = found.diagonal ? 1 / (entry + shift) : entry + shift;
    }
    team_.sync();
    if (found.asymmetry <= kUnfeltAsymmetry * team_.max(largest) && (found.diagonal || invert())) {
      // Pⱼⱼ (P⁻¹)ⱼⱼ is the condition number, to within a factor of n, in the best units for x.
      double condition = 0;
      for (const int j : team_.indices(n_)) {
        hessian.spreads[j] = sqrt(hessian.inverse[j + j * ld]);
        hessian.inverse_spreads[j] = 1 / hessian.spreads[j];
        const double root = hessian.spreads[j] * hessian.roots[j];
        condition += root * root;
      }
      found.definite = team_.sum(condition) <= kMostCondition;
    }
    publish(team_, hessian.header, found);
  }

  DEEPCGS_HD_CALLED void factor_rows() const {
    if (!hessian.header->definite) return publish(team_, rows.header, {});
    const Offset ld = padded(m_);
    int first = m_;
    int last = 0;
    for (const int i : team_.indices(m_)) {
      int entries = 0;
      int variable = bounds_only_ ? i : 0;
      for (int j = 0; !bounds_only_ && j < n_ && entries < 2; ++j) {
        if (a_[i + j * ld] == 0) continue;
        ++entries;
        variable = j;
      }
      rows.variables[i] = entries < 2 ? variable : -1;
      rows.coefficients[i] = bounds_only_ ? 1 : a_[i + variable * ld];
      const double scaled = rows.coefficients[i] * hessian.spreads[variable];
      rows.norms[i] = entries < 2 ? scaled * scaled : 0;
      first = entries < 2 ? first : smaller(first, i);
      last = entries < 2 ? last : i + 1;
    }
    last = static_cast<int>(team_.max(last));
    first = smaller(-static_cast<int>(team_.max(-first)), last) / 8 * 8;
    for (const int i : team_.indices(first, last)) rows.norms[i] = 0;
    for (int j = 0; j < n_; ++j) {
      const double* column = a_ + j * ld;
      const double spread = hessian.spreads[j];
      for (const int i : team_.indices(first, last))
        rows.norms[i] += (column[i] * spread) * (column[i] * spread);
    }
    team_.sync();
    double total = 0;
    double largest = 0;
    for (const int i : team_.indices(m_)) {
      const double norm = rows.norms[i] = sqrt(rows.norms[i]);
      rows.inverse_norms[i] = norm > 0 ? 1 / norm : kVast;
      largest = larger(largest, norm);
      total += norm;
    }
    for (const int i : team_.indices(m_, padded(m_))) rows.inverse_norms[i] = 0;
    publish(team_, rows.header, {is_finite(team_.sum(total)), first, last, team_.max(largest)});
  }

  /// Writes the columns of A P⁻¹Aᵀ for `width` rows from `row` on. The width is at most half of
  /// QpLaunch::kPanel. The entries before `top` may be left out.
  DEEPCGS_HD_CALLED void write_compliance(int row, int width, double* columns, int top = 0) const {
    const Offset ld = padded(n_);
    double* images = panel_ + width * ld;
    if (width == 1 && rows.variables[row] >= 0) {
      const double* column = hessian.inverse + rows.variables[row] * ld;
      for (const int j : team_.indices(n_)) images[j] = rows.coefficients[row] * column[j];
      team_.sync();
    } else {
      for (int w = 0; w < width; ++w) {
        for (const int j : team_.indices(n_))
          panel_[j + w * ld] = a_[row + w + j * Offset{padded(m_)}];
      }
      team_.sync();
      times_inverse(panel_, images, {width, ld, ld});
    }
    times_rows(images, columns, {width, ld, padded(m_)}, top);
  }

  /// Writes all of A P⁻¹Aᵀ, or at least its lower triangle.
  DEEPCGS_HD void write_compliance(double* whole, bool lower_triangle) const {
    constexpr int kWidth = QpLaunch::kPanel / 2;
    for (int row = 0; row < m_; row += kWidth)
      write_compliance(row, smaller(kWidth, m_ - row), whole + Offset{row} * padded(m_),
                       lower_triangle ? row : 0);
  }

  DEEPCGS_HD void times_hessian(const double* x, double* y, Group group) const {
    times_square(p_, x, y, group);
  }
  DEEPCGS_HD void times_inverse(const double* x, double* y, Group group) const {
    times_square(hessian.inverse, x, y, group);
  }

  /// z ← A x. The entries before `top` may be left out.
  DEEPCGS_HD_CALLED void times_rows(const double* x, double* z, Group group, int top = 0) const {
    const int first = rows.header->first;
    const int last = rows.header->last;
    if (const int from = larger(first, top / 8 * 8); from < last)
      multiply_group(team_, a_ + from, padded(m_), last - from, n_, x, z + from, group, false);
    if (last - first == m_) return;
    for (int w = 0; w < group.width; ++w) {
      const auto bound = [&](int i) {
        z[i + w * group.y_stride] =
            rows.coefficients[i] * x[rows.variables[i] + w * group.x_stride];
      };
      for (const int i : team_.indices(first)) bound(i);
      for (const int i : team_.indices(last, m_)) bound(i);
    }
    team_.sync();
  }

  /// force ← Aᵀy.
  DEEPCGS_HD_CALLED void times_transposed(const double* y, double* force) const {
    const int first = rows.header->first;
    const int last = rows.header->last;
    if (first < last) {
      multiply_transposed(team_, a_ + first, padded(m_), last - first, n_, y + first, force);
    } else {
      for (const int j : team_.indices(n_)) force[j] = bounds_only_ ? y[j] : 0;
      team_.sync();
    }
    if (last - first == m_ || bounds_only_) return;
    // Several bounds may apply to the same variable, so one member of the team adds them all.
    if (team_.leads()) {
      for (int i = 0; i < first; ++i) force[rows.variables[i]] += rows.coefficients[i] * y[i];
      for (int i = last; i < m_; ++i) force[rows.variables[i]] += rows.coefficients[i] * y[i];
    }
    team_.sync();
  }

  HessianFactor hessian;
  RowFactor rows;

 private:
  /// A P with a larger condition number is treated as semidefinite. At this one, refinement still
  /// gains five digits in each step.
  static constexpr double kMostCondition = 1e11;

  DEEPCGS_HD_CALLED void times_square(const double* matrix, const double* x, double* y,
                                      Group group) const {
    const Offset ld = padded(n_);
    if (!hessian.header->diagonal)
      return multiply_group(team_, matrix, ld, n_, n_, x, y, group, false);
    for (int w = 0; w < group.width; ++w) {
      for (const int j : team_.indices(n_))
        y[j + w * group.y_stride] = matrix[j + j * ld] * x[j + w * group.x_stride];
    }
    team_.sync();
  }

  /// Inverts P in place by Gauss-Jordan elimination, a panel of pivots at a time. The pivots are
  /// those of Cholesky's method, so they are all positive if and only if P is positive definite.
  DEEPCGS_HD bool invert() const {
    for (int first = 0; first < n_; first += QpLaunch::kPanel) {
      const int last = smaller(first + QpLaunch::kPanel, n_);
      for (int k = first; k < last; ++k) {
        double* column = hessian.inverse + Offset{k} * padded(n_);
        if (!(column[k] > 0)) return false;
        const double inverse = 1 / column[k];
        team_.sync();
        for (const int i : team_.indices(padded(n_))) column[i] *= -inverse;
        publish(team_, column + k, inverse);
        eliminate(k, k + 1, first, k);
        eliminate(k, k + 1, k + 1, last);
      }
      eliminate(first, last, 0, first);
      eliminate(first, last, last, n_);
    }
    return true;
  }

  /// Applies the finished pivot columns in [first, last) to the columns in [begin, end).
  DEEPCGS_HD_CALLED void eliminate(int first, int last, int begin, int end) const {
    if (begin == end) return;
    const Offset ld = padded(n_);
    const int pivots = last - first;
    for (const int j : team_.indices(begin, end)) {
      for (int k = 0; k < pivots; ++k) {
        panel_[k + (j - begin) * pivots] = hessian.inverse[first + k + j * ld];
        hessian.inverse[first + k + j * ld] = 0;
      }
    }
    team_.sync();
    multiply_group(team_, hessian.inverse + first * ld, ld, n_, pivots, panel_,
                   hessian.inverse + begin * ld, {end - begin, pivots, ld}, true);
  }

  Team team_;
  const double* p_;
  const double* a_;
  double* panel_;
  int n_;
  int m_;
  bool bounds_only_;
};

/// The compliance A P⁻¹Aᵀ of a QP, in the form that ActiveRows takes.
template <class Team>
struct QpCompliance : Compliance {
  /// Storage for each active row's column, or null if `data` is the whole matrix.
  double* slots;
  const QpMatrices<Team>* matrices;
  /// The lower triangle, if it has been worked out. Only a team of one has it.
  const double* triangle = nullptr;

  DEEPCGS_HD int load(int row, int spare) const {
    if (slots == nullptr) return Compliance::load(row, spare);
    if (triangle == nullptr) {
      matrices->write_compliance(row, 1, slots + spare);
      return spare;
    }
    for (int i = 0; i < row; ++i) slots[spare + i] = triangle[row + i * stride];
    for (int i = row; i < stride; ++i) slots[spare + i] = triangle[i + row * stride];
    return spare;
  }
};

}  // namespace deepcgs::detail
