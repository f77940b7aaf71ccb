#include "kernels/cpu/null_space.hpp"

#include <algorithm>
#include <cmath>

namespace deepcgs::detail {
namespace {

/// Takes (keep, drop) to (norm, 0).
struct Rotation {
  double norm;
  double c;
  double s;

  Rotation(double keep, double drop)
      : norm(std::sqrt(keep * keep + drop * drop)),
        c(norm > 1e-150 ? keep / norm : 1),
        s(norm > 1e-150 ? drop / norm : 0) {}
};

}  // namespace

NullSpace::NullSpace(int capacity)
    : capacity_(padded(capacity)),
      storage_(AlignedArray::uninitialised(Offset{2} * capacity_ * capacity_)),
      scratch_(Offset{3} * capacity_) {
  range_.reserve(capacity_);
  null_.reserve(capacity_);
  spare_.reserve(capacity_);
}

void NullSpace::reset(int columns) {
  range_.clear();
  null_.clear();
  spare_.clear();
  curved_ = 0;
  for (Offset i = capacity_ - 1; i >= 0; --i) spare_.push_back(storage_.data() + 2 * i * capacity_);
  for (int i = 0; i < columns; ++i) {
    null_.push_back(spare_.back());
    spare_.pop_back();
    std::fill_n(null_[i], columns, 0.0);
    null_[i][i] = 1;
  }
}

double NullSpace::project(const double* row) {
  for (int c = 0; c < freedom(); ++c) scratch_[c] = kernels_->dot(null_[c], row, columns());
  return std::sqrt(kernels_->dot(scratch_.data(), scratch_.data(), freedom()));
}

double NullSpace::project_column(int position) {
  for (int c = 0; c < freedom(); ++c) scratch_[c] = null_[c][position];
  return std::sqrt(kernels_->dot(scratch_.data(), scratch_.data(), freedom()));
}

// Rotates the projection into Z's last vector, and takes that vector out.
double* NullSpace::take_from_null() {
  double* part = scratch_.data();
  const bool curved = curved_ == freedom();
  for (int c = 0; c + 1 < freedom(); ++c) {
    const Rotation turn(part[c + 1], part[c]);
    part[c + 1] = turn.norm;
    kernels_->rotate(null_[c + 1], null_[c], columns(), turn.c, turn.s);
    if (!curved) continue;
    factor_of(null_[c])[c + 1] = 0;
    kernels_->rotate(factor_of(null_[c + 1]), factor_of(null_[c]), c + 2, turn.c, turn.s);
  }
  double* taken = null_.back();
  null_.pop_back();
  curved_ = curved ? freedom() : 0;

  // R is now upper Hessenberg. Rotations of its rows restore it, four columns at a time.
  double* cosines = part + capacity_;
  double* sines = cosines + capacity_;
  const auto turn_rows = [&](double* column, int row) {
    const double upper = column[row];
    column[row] = cosines[row] * upper + sines[row] * column[row + 1];
    column[row + 1] = cosines[row] * column[row + 1] - sines[row] * upper;
  };
  for (int first = 0; first < curved_; first += 4) {
    const int last = std::min(first + 4, curved_);
    for (int row = 0; row < first; ++row) {
      for (int c = first; c < last; ++c) turn_rows(factor_of(null_[c]), row);
    }
    for (int c = first; c < last; ++c) {
      double* column = factor_of(null_[c]);
      for (int row = first; row < c; ++row) turn_rows(column, row);
      const Rotation turn(column[c], column[c + 1]);
      cosines[c] = turn.c;
      sines[c] = turn.s;
      column[c] = turn.norm;
    }
  }
  return taken;
}

void NullSpace::add_row(const double* row) {
  const int index = rows();
  double* vector = take_from_null();
  std::fill_n(factor_of(vector), index, 0.0);
  range_.push_back(vector);
  for (double* y : range_) factor_of(y)[index] = kernels_->dot(y, row, columns());
}

void NullSpace::remove_column(int position) {
  const int length = columns();
  double* leaving = take_from_null();
  std::fill_n(factor_of(leaving), rows(), 0.0);
  for (int c = rows() - 1; c >= 0; --c) {
    const Rotation turn(leaving[position], range_[c][position]);
    kernels_->rotate(leaving, range_[c], length, turn.c, turn.s);
    kernels_->rotate(factor_of(leaving) + c, factor_of(range_[c]) + c, rows() - c, turn.c, turn.s);
  }
  spare_.push_back(leaving);
  for (double* y : range_) y[position] = y[length - 1];
  for (double* z : null_) z[position] = z[length - 1];
}

void NullSpace::remove_row(int index) {
  const int left = rows() - 1;
  for (double* y : range_)
    std::copy(factor_of(y) + index + 1, factor_of(y) + rows(), factor_of(y) + index);
  for (int c = index; c < left; ++c) {
    double* kept = factor_of(range_[c]) + c;
    double* next = factor_of(range_[c + 1]) + c;
    const Rotation turn(*kept, *next);
    kernels_->rotate(range_[c], range_[c + 1], columns(), turn.c, turn.s);
    kernels_->rotate(kept, next, left - c, turn.c, turn.s);
    *next = 0;
  }
  null_.push_back(range_.back());
  range_.pop_back();
}

void NullSpace::add_column(const double* entries_in_rows) {
  const int position = columns();
  for (double* y : range_) y[position] = 0;
  for (double* z : null_) z[position] = 0;
  double* vector = spare_.back();
  spare_.pop_back();
  std::fill_n(vector, position, 0.0);
  vector[position] = 1;
  double* entries = std::copy_n(entries_in_rows, rows(), factor_of(vector)) - rows();
  for (int c = 0; c < rows(); ++c) {
    const Rotation turn(factor_of(range_[c])[c], entries[c]);
    kernels_->rotate(range_[c], vector, position + 1, turn.c, turn.s);
    kernels_->rotate(factor_of(range_[c]) + c, entries + c, rows() - c, turn.c, turn.s);
  }
  null_.push_back(vector);
}

void NullSpace::solve_transposed_r(double* v, int order) const {
  for (int c = 0; c < order; ++c) {
    const double* column = factor_of(null_[c]);
    v[c] = (v[c] - kernels_->dot(column, v, c)) * (1 / column[c]);
  }
}

void NullSpace::extend_curvature(const double* hessian_product, double floor) {
  double* column = factor_of(null_[curved_]);
  for (int c = 0; c <= curved_; ++c)
    column[c] = kernels_->dot(null_[c], hessian_product, columns());
  solve_transposed_r(column, curved_);
  const double own = column[curved_];
  column[curved_] =
      std::sqrt(std::max({own - kernels_->dot(column, column, curved_), 1e-13 * own, floor}));
  ++curved_;
}

void NullSpace::meet_rows(double* miss, double* g) const {
  for (int c = 0; c < rows(); ++c) {
    const double* column = factor_of(range_[c]);
    const double amount = miss[c] * (1 / column[c]);
    kernels_->add_scaled(-amount, column + c + 1, miss + c + 1, rows() - c - 1);
    kernels_->add_scaled(amount, range_[c], g, columns());
  }
}

void NullSpace::minimise(const double* gradient, double* g) const {
  double* v = scratch_.data() + capacity_;
  for (int c = 0; c < freedom(); ++c) v[c] = kernels_->dot(null_[c], gradient, columns());
  solve_transposed_r(v, freedom());
  for (int c = freedom() - 1; c >= 0; --c) {
    const double* column = factor_of(null_[c]);
    const double amount = v[c] * (1 / column[c]);
    kernels_->add_scaled(-amount, column, v, c);
    kernels_->add_scaled(-amount, null_[c], g, columns());
  }
}

void NullSpace::balance(const double* gradient, double* multipliers) const {
  for (int c = rows() - 1; c >= 0; --c) {
    const double* column = factor_of(range_[c]);
    multipliers[c] = -(kernels_->dot(range_[c], gradient, columns()) +
                       kernels_->dot(column + c + 1, multipliers + c + 1, rows() - c - 1)) *
                     (1 / column[c]);
  }
}

}  // namespace deepcgs::detail
