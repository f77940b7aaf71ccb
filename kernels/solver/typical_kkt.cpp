#include "kernels/solver/typical_kkt.hpp"

#include <algorithm>

namespace deepcgs::detail {
namespace {

/// The curvature of a bound that is not active, and of a row that has no other.
constexpr double kLeastCurvature = 1e-4;
/// A target's curvature is the square of its weight. The weight is capped at this value, which a
/// hard target gets.
constexpr double kHeaviestTarget = 1e6;

}  // namespace

void write_typical_curvature(const Shape& shape, const ScaledMatrix& matrix, const Problem& problem,
                             double theta, Band& h) {
  const double cost = 1 / problem.weight()[shape.rows];
  for (int i = 0; i < shape.rows; ++i) {
    const double own = cost * matrix.scale[i];
    double diagonal = own * matrix.scale[i] * problem.diagonal()[i];
    if (diagonal == 0 || problem.is_penalised(i)) diagonal += kLeastCurvature;
    if (problem.lower()[i] == problem.upper()[i])
      diagonal += std::pow(smaller(own * problem.weight()[i], kHeaviestTarget), 2);
    h(0, i) = theta * diagonal;
    for (int k = 1; k <= shape.bandwidth; ++k)
      h(k, i) = i + k < shape.rows ? theta * own * matrix.scale[i + k] * problem.band(k)[i] : 0;
  }
}

bool factorise_kkt(const double* gram, Band& h, double shift, double* factor, double* scratch) {
  const int rows = h.order();
  h.factorise();
  // Eight interleaved columns of h⁻¹ have the same layout as the triangle's panel for those eight
  // rows.
  for (int first = 0; first < rows; first += 8) {
    std::fill_n(scratch, Offset{padded(rows)} * 8, 0.0);
    for (int i = first; i < smaller(first + 8, rows); ++i) scratch[Offset{i} * 8 + i - first] = 1;
    h.solve<8>(scratch);
    h.solve_transposed<8>(scratch);
    const Offset start = Triangle::panel_start(first / 8);
    for (Offset k = 0; k < Offset{first + 8} * 8; ++k)
      factor[start + k] = gram[start + k] + scratch[k];
  }
  return dense_routines().cholesky(factor, rows, shift);
}

}  // namespace deepcgs::detail
