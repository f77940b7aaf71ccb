#include "kernels/solver/active_set/working_set.hpp"

#include <algorithm>

namespace deepcgs::detail {
namespace {

/// The least curvature of a direction, in units in which the columns cost about one; see
/// NullSpace::extend_curvature().
constexpr double kFlatCurvature = 1e-11;
/// A flat direction makes g very large, and the rounding error from that size remains when g
/// shrinks again. So g is recomputed once it has shrunk by this factor.
constexpr double kMaxShrinkage = 1e3;
/// Up to this many rows the free columns stay in cache, and are quicker to use than the windows.
constexpr int kCachedRows = 160;

}  // namespace

// An optimum needs no more ℓ1 columns than there are rows.
WorkingSet::WorkingSet(const Shape& shape)
    : basis_(std::min(shape.columns, shape.rows + 2)),
      zones_(shape.stride()),
      g_(basis_.capacity()),
      gradient_(basis_.capacity()),
      by_row_(basis_.capacity()) {
  free_.reserve(basis_.capacity());
  places_.reserve(basis_.capacity());
  fixed_.reserve(basis_.capacity());
}

std::size_t WorkingSet::bytes() const { return basis_.bytes() + 5 * g_.bytes() + zones_.size(); }

void WorkingSet::attach(CpuEngine& engine, const Instance& in) {
  engine_ = &engine;
  in_ = &in;
  windows_ = in.rows() > kCachedRows ? engine.windows() : nullptr;
  optimum_ = Optimum::lost;
}

void WorkingSet::set_zone(int i, Zone zone) {
  zones_[i] = zone;
  optimum_ = Optimum::lost;
}

// Returns the slope of the penalty away from its kinks. A table replaces branches, since the zones
// are hard to predict.
inline double WorkingSet::slope(int i) const {
  constexpr double kSigns[] = {-1, 0, 0, 0, 1, 0};
  return kSigns[static_cast<int>(zones_[i])] * std::min(in_->scaled().weight()[i], 1e300);
}

inline double WorkingSet::bound(int i, Zone zone) const {
  return (zone == Zone::at_upper ? in_->scaled().upper() : in_->scaled().lower())[i];
}

// Notes a change of the working set, and returns whether g_ can be updated along with it.
bool WorkingSet::begin_change() {
  optimum_ = optimum_ == Optimum::solved ? Optimum::moved : Optimum::lost;
  return optimum_ == Optimum::moved;
}

bool WorkingSet::moved_accurately() const {
  if (optimum_ != Optimum::moved) return false;
  return routines_->dot(g_.data(), g_.data(), free_count()) * kMaxShrinkage * kMaxShrinkage >=
         largest_g_;
}

const double* WorkingSet::column_of(int coordinate) const {
  return in_->matrix.a + Offset{coordinate - in_->rows()} * padded(in_->rows());
}

int WorkingSet::position_of(int coordinate) const {
  const std::vector<int>& list = coordinate < in_->rows() ? fixed_ : free_;
  return static_cast<int>(std::ranges::find(list, coordinate) - list.begin());
}

double WorkingSet::gather_row(int i) {
  for (int p = 0; p < free_count(); ++p) gradient_[p] = column_of(free_[p])[i];
  return std::sqrt(routines_->dot(gradient_.data(), gradient_.data(), free_count()));
}

void WorkingSet::add_free(int coordinate) {
  free_.push_back(coordinate);
  const int column = coordinate - in_->rows();
  places_.push_back(windows_ != nullptr ? windows_->times()[column] : column * padded(in_->rows()));
}

void WorkingSet::multiply(const double* g, double* z) const {
  if (windows_ != nullptr) return windows_->multiply(places_, g, z, engine_->window_scratch());
  std::fill_n(z, in_->rows(), 0.0);
  routines_->add_vectors(in_->matrix.a, places_.data(), free_count(), g, in_->rows(), z);
}

void WorkingSet::multiply_transposed(const double* y, double* result) const {
  if (windows_ != nullptr)
    return windows_->multiply_transposed(places_, y, result, engine_->window_scratch());
  std::fill_n(result, free_count(), 0.0);
  routines_->add_vector_dots(in_->matrix.a, places_.data(), free_count(), y, in_->rows(), result);
}

// Leaves A times the last new vector in kImage.
void WorkingSet::extend_curvature() {
  const Instance& in = *in_;
  const double* diagonal = in.scaled().diagonal();
  double* image = in[kImage];
  double* weighted = in[kWork];
  while (const double* z = basis_.uncurved()) {
    multiply(z, image);
    // The fixed rows are zero except for rounding error, which a heavy weight would magnify.
    for (const int i : fixed_) image[i] = 0;
    for (int i = 0; i < in.rows(); ++i) weighted[i] = diagonal[i] * image[i];
    in.add_coupling(image, weighted);
    for (const int i : fixed_) weighted[i] = 0;
    multiply_transposed(weighted, gradient_.data());
    for (int p = 0; p < free_count(); ++p) gradient_[p] += diagonal[free_[p]] * z[p];
    basis_.extend_curvature(gradient_.data(), kFlatCurvature);
  }
}

bool WorkingSet::rebuild() {
  free_.clear();
  places_.clear();
  fixed_.clear();
  for (int i = in_->rows(); i < in_->size(); ++i) {
    if (is_fixed(zones_[i])) continue;
    if (free_count() == basis_.capacity()) return false;
    add_free(i);
  }
  basis_.reset(free_count());
  for (int i = 0; i < in_->rows(); ++i) {
    if (is_fixed(zones_[i]) && !fix(i, zones_[i], kDependence)) zones_[i] = Zone::inside;
  }
  extend_curvature();
  return true;
}

void WorkingSet::refactorise() {
  basis_.discard_curvature();
  extend_curvature();
}

bool WorkingSet::fix(int i, Zone zone, double threshold) {
  if (i < in_->rows()) {
    const double norm = gather_row(i);
    if (!(basis_.project(gradient_.data()) > threshold * norm)) return false;
    if (begin_change()) basis_.move_projected(bound(i, zone) - (*in_)[kX][i], g_.data());
    basis_.add_row(gradient_.data());
    fixed_.push_back(i);
  } else {
    const int position = position_of(i);
    if (!(basis_.project_column(position) > threshold)) return false;
    if (begin_change()) basis_.move_projected(-g_[position], g_.data());
    basis_.remove_column(position);
    g_[position] = g_[free_count() - 1];
    free_[position] = free_.back();
    places_[position] = places_.back();
    free_.pop_back();
    places_.pop_back();
  }
  zones_[i] = zone;
  return true;
}

bool WorkingSet::release(int i, Zone zone) {
  if (i < in_->rows()) {
    const int index = position_of(i);
    basis_.remove_row(index);
    fixed_.erase(fixed_.begin() + index);
  } else {
    if (free_count() == basis_.capacity()) return false;
    for (int r = 0; r < basis_.rows(); ++r) by_row_[r] = column_of(i)[fixed_[r]];
    basis_.add_column(by_row_.data());
    g_[free_count()] = 0;
    add_free(i);
  }
  zones_[i] = zone;
  extend_curvature();
  if (begin_change()) {
    // The only non-zero part of the reduced gradient comes from replacing the coordinate's
    // multiplier by its slope.
    const double rate =
        i < in_->rows() ? (*in_)[kImage][i] : basis_.last_null_vector()[free_count() - 1];
    basis_.minimise_along_last(rate * (slope(i) - (*in_)[kMultiplier][i]), g_.data());
  }
  return true;
}

// Computes the gradient at g_, with the fixed rows on their bounds and their y unchanged. Leaves W
// z + q in kWork.
void WorkingSet::compute_gradient() {
  const Instance& in = *in_;
  const Problem problem = in.scaled();
  const double* linear = problem.linear();
  const double* diagonal = problem.diagonal();
  const double* multiplier = in[kMultiplier];
  double* z = in[kX];
  double* y = in[kY];
  double* smooth = in[kWork];
  multiply(g_.data(), z);
  for (int r = 0; r < basis_.rows(); ++r) {
    const int i = fixed_[r];
    z[i] = bound(i, zones_[i]);
    by_row_[r] = y[i];
  }
  const int rows = in.rows();
  for (int i = 0; i < rows; ++i) smooth[i] = linear[i] + diagonal[i] * z[i];
  in.add_coupling(z, smooth);
  for (int i = 0; i < rows; ++i) y[i] = smooth[i] + multiplier[i];
  for (int r = 0; r < basis_.rows(); ++r) y[fixed_[r]] = by_row_[r];
  multiply_transposed(y, gradient_.data());
  for (int p = 0; p < free_count(); ++p) {
    const int i = free_[p];
    gradient_[p] += linear[i] + multiplier[i] + diagonal[i] * g_[p];
  }
}

void WorkingSet::solve(bool correct) {
  const Instance& in = *in_;
  double* y = in[kY];
  double* multiplier = in[kMultiplier];
  for (int i = 0, rows = in.rows(); i < rows; ++i) multiplier[i] = slope(i);
  for (const int i : free_) multiplier[i] = slope(i);
  if (!correct) std::fill_n(y, in.rows(), 0.0);
  if (!moved_accurately()) {
    if (!correct) std::fill_n(g_.data(), free_count(), 0.0);
    for (int r = 0; r < basis_.rows(); ++r) {
      const int i = fixed_[r];
      by_row_[r] = bound(i, zones_[i]) - (correct ? in[kProduct][i] : 0);
    }
    basis_.meet_rows(by_row_.data(), g_.data());
    compute_gradient();
    basis_.minimise(gradient_.data(), g_.data());
    largest_g_ = 0;
  }
  largest_g_ = std::max(largest_g_, routines_->dot(g_.data(), g_.data(), free_count()));
  optimum_ = Optimum::solved;
  compute_gradient();
  basis_.balance(gradient_.data(), by_row_.data());
  for (int r = 0; r < basis_.rows(); ++r) {
    const int i = fixed_[r];
    y[i] += by_row_[r];
    multiplier[i] = y[i] - in[kWork][i];
  }
  price();
}

// Computes the multiplier of each fixed column from Aᵀy. A free column keeps its slope as its
// multiplier.
void WorkingSet::price() {
  const Instance& in = *in_;
  double* x = in[kX];
  double* multiplier = in[kMultiplier];
  for (int p = 0; p < free_count(); ++p) gradient_[p] = multiplier[free_[p]];
  engine_->multiply_at(kY, kProduct);
  const double* linear = in.scaled().linear();
  const double* product = in[kProduct];
  for (int i = in.rows(), size = in.size(); i < size; ++i) multiplier[i] = -linear[i] - product[i];
  std::fill(x + in.rows(), x + in.size(), 0.0);
  for (int p = 0; p < free_count(); ++p) {
    x[free_[p]] = g_[p];
    multiplier[free_[p]] = gradient_[p];
  }
}

void WorkingSet::balance(int i) {
  const Instance& in = *in_;
  double* change = in[kStepY];
  std::fill_n(change, in.rows(), 0.0);
  if (i < in.rows()) {
    gather_row(i);
    change[i] = 1;
  } else {
    std::fill_n(gradient_.data(), free_count(), 0.0);
    gradient_[position_of(i)] = 1;
  }
  basis_.balance(gradient_.data(), by_row_.data());
  for (int r = 0; r < basis_.rows(); ++r) change[fixed_[r]] = by_row_[r];
  engine_->multiply_at(kStepY, kStepMultiplier);
  for (int j = 0; j < in.size(); ++j) {
    in[kStepMultiplier][j] = j < in.rows() ? change[j] : -in[kStepMultiplier][j];
  }
}

}  // namespace deepcgs::detail
