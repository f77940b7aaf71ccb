#pragma once

// Once the variables of a strictly convex QP have been eliminated, its rows z are affine in their
// own multipliers ν:
//
//   z = unconstrained − M ν,   where the compliance M is symmetric and positive semidefinite.
//
// This file keeps a set of independent rows, with a square S for which SᵀS is the inverse of M
// among them. Solves and updates are then matrix products, with no chain of dependent steps.

#include "kernels/dense/team/entries.hpp"

namespace deepcgs::detail {

/// 1 / √Mᵢᵢ, or kVast for a row that no multiplier moves.
DEEPCGS_HD inline double inverse_norm(double diagonal) {
  return diagonal > 0 ? 1 / sqrt(diagonal) : kVast;
}

/// The compliance M, stored by columns. The padding of the columns holds finite numbers.
struct Compliance {
  const double* data;
  int stride;
  int rows;
  const double* inverse_norms;

  /// Returns the offset in `data` of that row's column. A compliance that computes its columns on
  /// demand writes the column at the offset `spare`.
  DEEPCGS_HD int load(int row, int /*spare*/) const { return row * stride; }
};

/// The workspace of one instance. If `header` is all zeros, the workspace remembers no earlier
/// solve.
struct ActiveSpace {
  struct Header {
    int active;      ///< The number of active rows.
    int soft;        ///< The number of rows that lie beyond a soft bound.
    bool remembers;  ///< The sides, the multipliers and S are those of an earlier solve.
  };
  Header* header;
  int capacity;  ///< The most rows that can be independent.
  // The first three arrays, and `sides`, are indexed by row. The others are indexed by position
  // among the active rows.
  double* unconstrained;
  double* z;
  double* multipliers;
  double* image;
  double* step;
  double* factor;
  int* sides;
  int* rows;
  /// The offsets of the active rows' columns of M. The entry after the last is a spare offset.
  int* starts;

  DEEPCGS_HD static Offset numbers(int count, int most) {
    return 3 * padded(count) + Offset{padded(most)} * (2 + most);
  }
  DEEPCGS_HD static Offset indices(int count, int most) { return count + 2 * most + 1; }
  DEEPCGS_HD ActiveSpace(Header* own, double* data, int* lists, int count, int most)
      : header(own),
        capacity(most),
        unconstrained(data),
        z(unconstrained + padded(count)),
        multipliers(z + padded(count)),
        image(multipliers + padded(count)),
        step(image + padded(most)),
        factor(step + padded(most)),
        sides(lists),
        rows(sides + count),
        starts(rows + most) {}
};

/// Every member of the team makes the same calls, and each call ends with a barrier.
template <class Team, class Matrix = Compliance>
class ActiveRows {
 public:
  DEEPCGS_HD ActiveRows(const Team& team, const Matrix& compliance, const ActiveSpace& space)
      : team_(team), m_(compliance), w_(space), size_(space.header->active) {}

  /// step ← M⁻¹ step among the active rows. `image` is left holding S times the old step.
  DEEPCGS_HD void solve() const {
    multiply(team_, w_.factor, padded(w_.capacity), size_, size_, w_.step, w_.image);
    multiply_transposed(team_, w_.factor, padded(w_.capacity), size_, size_, w_.image, w_.step);
  }

  /// z ← unconstrained − M ν, over the active rows.
  DEEPCGS_HD_CALLED void update_rows() const {
    copy_entries(team_, w_.unconstrained, w_.z, m_.rows);
    for (const int k : team_.indices(size_)) w_.image[k] = -w_.multipliers[w_.rows[k]];
    team_.sync();
    if (size_ > 0) add_vectors(team_, m_.data, w_.starts, size_, w_.image, m_.rows, w_.z);
  }

  /// unconstrained += weight · the row's column of M.
  DEEPCGS_HD_CALLED void push(int row, double weight) const {
    add_scaled(team_, weight, m_.data + Offset{row} * m_.stride, w_.unconstrained, m_.rows);
    team_.sync();
  }

  /// Selects the row that project() and append() take next, and returns its diagonal entry of M.
  DEEPCGS_HD double load(int row) {
    entering_ = m_.load(row, w_.starts[size_]);
    return m_.data[entering_ + row];
  }

  /// Writes to `step` the combination of the active rows that is nearest to this row. Returns the
  /// Schur complement, which is the part of the row's compliance that they do not explain.
  DEEPCGS_HD_CALLED double project(int row) const {
    for (const int k : team_.indices(size_)) w_.step[k] = m_.data[entering_ + w_.rows[k]];
    team_.sync();
    solve();
    return m_.data[entering_ + row] - dot_product(team_, w_.image, w_.image, size_);
  }

  /// Makes the row active. Call project() first, and pass its result, which must be positive, as
  /// `pivot`.
  DEEPCGS_HD_CALLED void append(int row, double pivot) {
    const double inverse_root = 1 / sqrt(pivot);
    for (const int k : team_.indices(size_)) {
      column(k)[size_] = -inverse_root * w_.step[k];
      column(size_)[k] = 0;
    }
    if (team_.leads()) {
      column(size_)[size_] = inverse_root;
      w_.rows[size_] = row;
      w_.starts[size_] = entering_;
    }
    ++size_;
    team_.sync();
  }

  /// Removes the active row at `place`. One reflection moves all of its column of S into the last
  /// row of S, and that column and row are dropped. The last active row moves to `place`.
  DEEPCGS_HD void remove(int place) {
    const int last = size_ - 1;
    double* own = column(place);
    const double norm = sqrt(dot_product(team_, own, own, size_));
    const double head = norm + fabs(own[last]);
    team_.sync();
    for (const int i : team_.indices(size_)) {
      w_.image[i] = i < last ? own[i] : copysign(head, own[i]);
      own[i] = column(last)[i];
    }
    if (team_.leads()) {
      w_.rows[place] = w_.rows[last];
      const int freed = w_.starts[place];
      w_.starts[place] = w_.starts[last];
      w_.starts[last] = w_.starts[size_];
      w_.starts[size_] = freed;
    }
    team_.sync();
    multiply_transposed(team_, w_.factor, padded(w_.capacity), size_, last, w_.image, w_.step);
    const double factor = -1 / (norm * head);
    for (int k = 0; k < last; ++k)
      add_scaled(team_, factor * w_.step[k], w_.image, column(k), last);
    size_ = last;
    team_.sync();
  }

 protected:
  DEEPCGS_HD double* column(int place) const {
    return w_.factor + Offset{place} * padded(w_.capacity);
  }

  Team team_;
  const Matrix& m_;
  const ActiveSpace& w_;
  int size_;
  int entering_ = 0;
};

}  // namespace deepcgs::detail
