#include "kernels/solver/interior_point/compressed_rows.hpp"

#include <algorithm>
#include <numeric>

#include "kernels/base/interrupt.hpp"
#include "kernels/solver/interior_point/kkt_rows.hpp"
#include "kernels/solver/typical_kkt.hpp"

namespace deepcgs::detail {
namespace {

/// The weight θ that is assumed for the columns. Every direction of g is taken to have a curvature
/// of at least 1 / θ.
constexpr double kFlattestWeight = 100;
/// The dropped directions together have at most this fraction of the other rows' curvature.
constexpr double kDroppedCurvature = 1e-2;
/// Dropping less than this fraction of the rows would save less time than the set-up takes.
constexpr double kLeastDropped = 0.1;

}  // namespace

CompressedRows::CompressedRows(const Shape& shape)
    : shape_(shape),
      curvature_(shape.rows, shape.bandwidth),
      roots_(shape.rows),
      basis_(AlignedArray::uninitialised(Offset{shape.rows} * shape.rows)),
      a_(AlignedArray::uninitialised(Offset{padded(shape.rows)} * shape.columns)),
      gram_(AlignedArray::uninitialised(Triangle::packed_size(shape.rows))),
      scratch_(
          AlignedArray::uninitialised(Offset{padded(shape.rows)} * kPackDepth + shape.stride())) {}

/// Finds the longest run of rows that have a diagonal quadratic cost, and no bound or other
/// penalty.
void CompressedRows::find_run(const Problem& problem) {
  first_ = last_ = 0;
  for (int i = 0, first = 0; i < shape_.rows; ++i) {
    bool plain = problem.diagonal()[i] > 0 && !problem.is_penalised(i);
    for (int k = 1; k <= shape_.bandwidth; ++k)
      plain = plain && (i + k >= shape_.rows || problem.band(k)[i] == 0) &&
              (i < k || problem.band(k)[i - k] == 0);
    if (!plain) first = i + 1;
    if (i + 1 - first <= length()) continue;
    first_ = first;
    last_ = i + 1;
  }
}

// Let L be the run's block of the typical factor, and D the diagonal of roots_. Then S = D L LᵀD −
// I is the run's curvature relative to that of the rows before it. A pivoted Cholesky factorisation
// of S stops once the remaining trace is small, and its columns span the directions to keep.
bool CompressedRows::choose_directions() {
  const int n = length();
  const int most = n - static_cast<int>(kLeastDropped * shape_.rows) - 1;
  const DenseRoutines& routines = dense_routines();
  const auto entry = [&, factor = Triangle{gram_.data(), 0}](int i, int j) {
    return roots_[i] * factor(first_ + i, first_ + j);
  };
  double* left = scratch_.data();
  for (int i = 0; i < n; ++i) {
    left[i] = -1;
    for (int j = 0; j <= i; ++j) left[i] += entry(i, j) * entry(i, j);
  }
  for (kept_ = 0; !(std::accumulate(left, left + n, 0.0) <= kDroppedCurvature); ++kept_) {
    poll_interrupt();
    const auto pivot = static_cast<int>(std::max_element(left, left + n) - left);
    if (kept_ >= most || !(left[pivot] > 0)) return false;
    double* column = direction(kept_);
    for (int i = 0; i < n; ++i) {
      column[i] = i == pivot ? -1 : 0;
      for (int j = 0; j <= smaller(i, pivot); ++j) column[i] += entry(i, j) * entry(pivot, j);
    }
    for (int k = 0; k < kept_; ++k)
      routines.add_scaled(-direction(k)[pivot], direction(k), column, n);
    const double factor = 1 / std::sqrt(left[pivot]);
    for (int i = 0; i < n; ++i) {
      column[i] *= factor;
      left[i] -= column[i] * column[i];
    }
  }
  // Gram-Schmidt runs twice, and the second pass removes the rounding error of the first.
  for (int k = 0; k < kept_; ++k) {
    double* column = direction(k);
    for (int pass = 0; pass < 2 * k; ++pass)
      routines.add_scaled(-routines.dot(direction(pass % k), column, n), direction(pass % k),
                          column, n);
    const double factor = 1 / std::sqrt(routines.dot(column, column, n));
    for (int i = 0; i < n; ++i) column[i] *= factor;
  }
  return true;
}

void CompressedRows::write_matrices(const ScaledMatrix& matrix, const double* gram) {
  const int rows = shape_.rows;
  const int height = padded(order());
  for (Offset j = 0; j < matrix.columns; ++j) {
    const double* from = &matrix.a[j * padded(rows)];
    double* to =
        std::copy(from + last_, from + rows, std::copy_n(from, first_, &a_[j * height]) + kept_);
    std::fill_n(to, height - order(), 0.0);
  }
  const Triangle compressed{gram_.data(), 0};
  std::fill_n(compressed.data, Triangle::packed_size(order()), 0.0);
  for (int i = 0; i < rows; ++i) {
    for (int j = 0; j <= i && !in_run(i); ++j) {
      if (!in_run(j)) compressed(place(i), place(j)) = gram[Triangle::packed_index(i, j)];
    }
  }
  double* v = scratch_.data();
  double* row = v + padded(rows);
  double* rest = row + padded(matrix.columns);
  for (int i = first_; i < first_ + kept_; ++i) {
    std::fill_n(v, rows, 0.0);
    v[i] = 1;
    extend(v, rest);
    matrix.multiply_transposed(rows, v, row, rest);
    for (Offset j = 0; j < matrix.columns; ++j) a_[j * height + i] = row[j];
    matrix.multiply(rows, row, v, rest);
    restrict(v, rest);
    for (int j = 0; j < order(); ++j) compressed(larger(i, j), smaller(i, j)) = v[j];
  }
}

bool CompressedRows::fit(const ScaledMatrix& matrix, const double* gram, const Problem& problem) {
  find_run(problem);
  if (length() <= kLeastDropped * shape_.rows + 1) return false;
  write_typical_curvature(shape_, matrix, problem, kFlattestWeight, curvature_);
  for (int i = 0; i < length(); ++i) roots_[i] = std::sqrt(curvature_(0, first_ + i));
  if (!factorise_kkt(gram, curvature_, kTypicalShift, gram_.data(), scratch_.data()) ||
      !choose_directions())
    return false;
  write_matrices(matrix, gram);
  return true;
}

OuterProducts CompressedRows::compress(OuterProducts products) const {
  products.source = a_.data();
  products.leading_dimension = padded(order());
  products.order = order();
  return products;
}

// H is diagonal on the run, and a multiple of the roots squared. So R H⁻¹Rᵀ is a multiple of I.
void CompressedRows::compress_base(const Instance& in) const {
  const Triangle& base = in.kkt;
  const double diagonal = roots_[0] * roots_[0] * base(first_, first_);
  for (int i = first_; i < padded(order()); ++i) {
    const bool moved = i >= first_ + kept_ && i < order();
    for (int j = first_; j <= i; ++j)
      base(i, j) = moved && j >= first_ + kept_ ? base(i + dropped(), j + dropped()) : 0;
    if (i < first_ + kept_) base(i, i) = diagonal;
  }
}

void CompressedRows::restrict(double* v, double* scratch) const {
  for (int i = 0; i < length(); ++i) scratch[i] = roots_[i] * v[first_ + i];
  dense_routines().multiply_transposed(basis_.data(), length(), length(), kept_, scratch,
                                       v + first_);
  std::copy(v + last_, v + shape_.rows, v + first_ + kept_);
}

void CompressedRows::extend(double* v, double* scratch) const {
  dense_routines().multiply(basis_.data(), length(), length(), kept_, v + first_, scratch);
  std::copy_backward(v + first_ + kept_, v + order(), v + shape_.rows);
  for (int i = 0; i < length(); ++i) v[first_ + i] = roots_[i] * scratch[i];
}

void CompressedRows::absorb_miss(const Instance& in, double* scratch) const {
  const DenseRoutines& routines = dense_routines();
  for (int i = 0; i < length(); ++i) scratch[i] = roots_[i] * RowForm::miss(in, first_ + i, true);
  for (int k = 0; k < kept_; ++k)
    routines.add_scaled(-routines.dot(direction(k), scratch, length()), direction(k), scratch,
                        length());
  for (int i = first_; i < last_; ++i) {
    const double move = scratch[i - first_] / roots_[i - first_];
    in[kStepX][i] += move;
    in[kStepY][i] += in[kPivot][i] * move;
  }
}

}  // namespace deepcgs::detail
