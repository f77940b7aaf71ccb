#include "kernels/solver/active_set/null_space.hpp"

#include <algorithm>
#include <cmath>

namespace deepcgs::detail {

/// If a subtraction leaves less than this fraction of a curvature, the remainder is rounding error.
constexpr double kCurvatureRounding = 1e-13;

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
  for (int i = capacity_ - 1; i >= 0; --i) spare_.push_back(2 * i * capacity_);
  for (int i = 0; i < columns; ++i) {
    null_.push_back(spare_.back());
    spare_.pop_back();
    std::fill_n(vector_of(null_[i]), columns, 0.0);
    vector_of(null_[i])[i] = 1;
  }
}

void NullSpace::multiply_transposed(std::span<const int> slots, const double* x,
                                    double* result) const {
  std::fill_n(result, slots.size(), 0.0);
  routines_->add_vector_dots(storage_.data(), slots.data(), static_cast<int>(slots.size()), x,
                             columns(), result);
}

void NullSpace::rotate_vectors(int keep, int drop, int length, const Rotation& turn) const {
  routines_->rotate(vector_of(keep), vector_of(drop), length, turn.c, turn.s);
}

double NullSpace::project(const double* row) {
  multiply_transposed(null_, row, scratch_.data());
  return std::sqrt(routines_->dot(scratch_.data(), scratch_.data(), freedom()));
}

double NullSpace::project_column(int position) {
  for (int c = 0; c < freedom(); ++c) scratch_[c] = vector_of(null_[c])[position];
  return std::sqrt(routines_->dot(scratch_.data(), scratch_.data(), freedom()));
}

// Rotates the projection into Z's last vector, and takes that vector out.
int NullSpace::take_from_null() {
  const double* part = scratch_.data();
  const bool curved = curved_ == freedom();
  double gathered = part[0];
  double squares = gathered * gathered;
  for (int c = 0; c + 1 < freedom(); ++c) {
    squares += part[c + 1] * part[c + 1];
    const Rotation turn(part[c + 1], gathered, squares);
    gathered = turn.norm;
    rotate_vectors(null_[c + 1], null_[c], columns(), turn);
    if (!curved) continue;
    factor_of(null_[c])[c + 1] = 0;
    routines_->rotate(factor_of(null_[c + 1]), factor_of(null_[c]), c + 2, turn.c, turn.s);
  }
  const int taken = null_.back();
  null_.pop_back();
  curved_ = curved ? freedom() : 0;
  factor(null_).restore_upper(0, curved_, scratch_.data());
  return taken;
}

void NullSpace::add_row(const double* row) {
  const int index = rows();
  range_.push_back(take_from_null());
  std::fill_n(factor_of(range_.back()), index, 0.0);
  multiply_transposed(range_, row, scratch_.data());
  for (int c = 0; c < rows(); ++c) factor_of(range_[c])[index] = scratch_[c];
}

void NullSpace::remove_column(int position) {
  const int length = columns();
  const int leaving = take_from_null();
  std::fill_n(factor_of(leaving), rows(), 0.0);
  double gathered = vector_of(leaving)[position];
  double squares = gathered * gathered;
  for (int c = rows() - 1; c >= 0; --c) {
    const double entry = vector_of(range_[c])[position];
    squares += entry * entry;
    const Rotation turn(gathered, entry, squares);
    gathered = turn.norm;
    rotate_vectors(leaving, range_[c], length, turn);
    routines_->rotate(factor_of(leaving) + c, factor_of(range_[c]) + c, rows() - c, turn.c, turn.s);
  }
  spare_.push_back(leaving);
  for (const int y : range_) vector_of(y)[position] = vector_of(y)[length - 1];
  for (const int z : null_) vector_of(z)[position] = vector_of(z)[length - 1];
}

void NullSpace::remove_row(int index) {
  const int left = rows() - 1;
  for (const int y : range_)
    std::copy(factor_of(y) + index + 1, factor_of(y) + rows(), factor_of(y) + index);
  for (int c = index; c < left; ++c) {
    double* kept = factor_of(range_[c]) + c;
    double* next = factor_of(range_[c + 1]) + c;
    const Rotation turn(*kept, *next);
    rotate_vectors(range_[c], range_[c + 1], columns(), turn);
    routines_->rotate(kept, next, left - c, turn.c, turn.s);
    *next = 0;
  }
  null_.push_back(range_.back());
  range_.pop_back();
}

void NullSpace::add_column(const double* entries_in_rows) {
  const int position = columns();
  for (const int y : range_) vector_of(y)[position] = 0;
  for (const int z : null_) vector_of(z)[position] = 0;
  const int slot = spare_.back();
  spare_.pop_back();
  std::fill_n(vector_of(slot), position, 0.0);
  vector_of(slot)[position] = 1;
  double* entries = std::copy_n(entries_in_rows, rows(), factor_of(slot)) - rows();
  for (int c = 0; c < rows(); ++c) {
    const Rotation turn(factor_of(range_[c])[c], entries[c]);
    routines_->rotate(factor_of(range_[c]) + c, entries + c, rows() - c, turn.c, turn.s);
    rotate_vectors(range_[c], slot, position + 1, turn);
  }
  null_.push_back(slot);
}

void NullSpace::extend_curvature(const double* hessian_product, double floor) {
  double* column = factor_of(null_[curved_]);
  multiply_transposed(std::span(null_).first(curved_ + 1), hessian_product, column);
  factor(null_).solve_upper_transposed(curved_, column);
  const double own = column[curved_];
  column[curved_] = std::sqrt(
      std::max({own - routines_->dot(column, column, curved_), kCurvatureRounding * own, floor}));
  ++curved_;
}

void NullSpace::meet_rows(double* miss, double* g) const {
  factor(range_).solve_lower(rows(), miss);
  routines_->add_vectors(storage_.data(), range_.data(), rows(), miss, columns(), g);
}

void NullSpace::step(double* v, double* g) const {
  factor(null_).solve_upper(freedom(), v);
  routines_->add_vectors(storage_.data(), null_.data(), freedom(), v, columns(), g);
}

void NullSpace::minimise(const double* gradient, double* g) const {
  double* v = scratch_.data() + capacity_;
  multiply_transposed(null_, gradient, v);
  for (int c = 0; c < freedom(); ++c) v[c] = -v[c];
  factor(null_).solve_upper_transposed(freedom(), v);
  step(v, g);
}

void NullSpace::minimise_along_last(double slope, double* g) const {
  double* v = scratch_.data() + capacity_;
  const int last = freedom() - 1;
  std::fill_n(v, last, 0.0);
  v[last] = -slope / factor_of(null_[last])[last];
  step(v, g);
}

void NullSpace::move_projected(double change, double* g) const {
  double* v = scratch_.data() + capacity_;
  std::copy_n(scratch_.data(), freedom(), v);
  factor(null_).solve_upper_transposed(freedom(), v);
  const double force = change / routines_->dot(v, v, freedom());
  for (int c = 0; c < freedom(); ++c) v[c] *= force;
  step(v, g);
}

void NullSpace::balance(const double* gradient, double* multipliers) const {
  multiply_transposed(range_, gradient, multipliers);
  for (int c = 0; c < rows(); ++c) multipliers[c] = -multipliers[c];
  factor(range_).solve_lower_transposed(rows(), multipliers);
}

}  // namespace deepcgs::detail
