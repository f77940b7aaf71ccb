#include "kernels/solver/matrix_set.hpp"

#include <algorithm>
#include <cmath>
#include <tuple>

#include "deepcgs/errors.hpp"

namespace deepcgs::detail {
namespace {

/// The number of passes of Ruiz's iteration. Each pass halves the logarithm of a norm, and the
/// scales are rounded to powers of two, so a few passes suffice.
constexpr int kRuizPasses = 12;
/// A rough scaling leaves norms within this factor of one.
constexpr double kRoughNorm = 16;

double usable(double magnitude) { return magnitude > 0 && is_finite(magnitude) ? magnitude : 1; }

bool is_near_one(double norm) { return usable(norm) < kRoughNorm && usable(norm) > 1 / kRoughNorm; }

/// Scales only the rows, since the columns of data have similar sizes and their ℓ1 weights should
/// stay equal.
void scale_rows(int rows, const MatrixSource& source, double* scale) {
  for (Offset j = 0; j < source.columns; ++j) {
    for (int i = 0; i < rows; ++i) scale[i] = std::max(scale[i], std::abs(source.a[i + j * rows]));
    scale[rows + j] = 1;
  }
  std::transform(scale, scale + rows, scale, usable);
}

/// Ruiz's iteration, which brings every row of [P Aᵀ; A 0] to unit norm.
void scale_rows_and_columns(int rows, const MatrixSource& source, double* scale) {
  const Offset columns = source.columns;
  double* column_scale = scale + rows;
  std::fill_n(scale, rows + columns, 1.0);
  std::vector<double> norms(rows + columns);
  for (int pass = 0; pass < kRuizPasses; ++pass) {
    std::ranges::fill(norms, 0);
    for (Offset j = 0; j < columns; ++j) {
      double& norm = norms[rows + j];
      for (int i = 0; i < rows; ++i) {
        const double entry = std::abs(source.a[i + j * rows]) * column_scale[j] / scale[i];
        norms[i] = std::max(norms[i], entry);
        norm = std::max(norm, entry);
      }
      for (Offset i = 0; i < columns; ++i) {
        norm =
            std::max(norm, std::abs(source.p[i + j * columns]) * column_scale[i] * column_scale[j]);
      }
    }
    if (source.roughly_scaled && std::ranges::all_of(norms, is_near_one)) return;
    for (int i = 0; i < rows; ++i) scale[i] *= std::sqrt(usable(norms[i]));
    for (Offset j = 0; j < columns; ++j) column_scale[j] /= std::sqrt(usable(norms[rows + j]));
  }
}

ScaledMatrix equilibrate(const Shape& shape, const MatrixSource& source) {
  const int rows = shape.rows;
  const Offset columns = source.columns;
  const Offset row_stride = padded(rows);
  const Offset column_stride = padded(shape.columns);
  ScaledMatrix matrix;
  matrix.columns = source.columns;
  matrix.scale = AlignedArray(rows + columns);
  double* scale = matrix.scale.data();
  (shape.dense_p ? scale_rows_and_columns : scale_rows)(rows, source, scale);
  for (Offset i = 0; i < rows + columns; ++i) {
    scale[i] = nearest_power_of_two(std::clamp(scale[i], 1 / kVast, kVast));
  }

  matrix.a = AlignedArray(row_stride * columns);
  if (!shape.row_form) matrix.transposed = AlignedArray(column_stride * rows);
  if (shape.dense_p) matrix.p = AlignedArray(column_stride * columns);
  for (Offset j = 0; j < columns; ++j) {
    for (int i = 0; i < rows; ++i) {
      const double entry = source.a[i + j * rows] * scale[rows + j] / scale[i];
      matrix.a[i + j * row_stride] = entry;
      if (!shape.row_form) matrix.transposed[j + i * column_stride] = entry;
    }
    for (Offset i = 0; shape.dense_p && i < columns; ++i) {
      matrix.p[i + j * column_stride] =
          source.p[i + j * columns] * scale[rows + i] * scale[rows + j];
    }
  }
  if (source.windows != nullptr) matrix.windows = Windows::if_worthwhile(*source.windows, scale);
  if (matrix.windows && shape.row_form) {
    matrix.gram = SpectralGram::if_quicker_than(assembly_flops(rows, source.columns),
                                                *source.windows, *matrix.windows);
  }
  return matrix;
}

}  // namespace

void ScaledMatrix::multiply(int rows, const double* g, double* z, double* scratch) const {
  if (windows) return windows->multiply(g, z, scratch);
  dense_routines().multiply(a.data(), padded(rows), rows, columns, g, z);
}

void ScaledMatrix::multiply_transposed(int rows, const double* y, double* g,
                                       double* scratch) const {
  if (windows) return windows->multiply_transposed(y, g, scratch);
  dense_routines().multiply_transposed(a.data(), padded(rows), rows, columns, y, g);
}

MatrixSet::MatrixSet(int rows, int bandwidth, const std::vector<MatrixSource>& sources,
                     KktForm form) {
  shape_.rows = rows;
  shape_.bandwidth = bandwidth;
  for (const MatrixSource& source : sources) {
    shape_.columns = std::max(shape_.columns, source.columns);
    shape_.dense_p = source.p != nullptr;
  }
  if (form == KktForm::rows && shape_.dense_p) {
    throw InputError("kkt_form: the row form needs a diagonal P; use \"columns\" or \"auto\"");
  }
  const double columns = shape_.columns;
  const bool rows_are_cheaper = assembly_flops(rows, columns) + cholesky_flops(rows) <
                                assembly_flops(columns, rows) + cholesky_flops(columns);
  shape_.row_form = rows > 0 && (form == KktForm::rows || (form == KktForm::automatic &&
                                                           !shape_.dense_p && rows_are_cheaper));
  own_.reserve(sources.size());
  for (const MatrixSource& source : sources) own_.push_back(equilibrate(shape_, source));
  matrices_.assign(own_.begin(), own_.end());
}

MatrixSet::MatrixSet(std::vector<std::shared_ptr<const MatrixSet>> parts)
    : shape_(parts.front()->shape_), parts_(std::move(parts)) {
  for (const auto& part : parts_) {
    shape_.columns = std::max(shape_.columns, part->shape_.columns);
    matrices_.insert(matrices_.end(), part->matrices_.begin(), part->matrices_.end());
  }
}

bool MatrixSet::joins(const MatrixSet& other) const {
  const auto layout = [](const Shape& shape) {
    return std::tuple(shape.rows, shape.bandwidth, shape.dense_p, shape.row_form,
                      shape.row_form ? 0 : padded(shape.columns));
  };
  return layout(shape_) == layout(other.shape_);
}

}  // namespace deepcgs::detail
