#include "src/base/convexity.hpp"

#include <algorithm>
#include <cfloat>
#include <cmath>

#include "kernels/base/team.hpp"
#include "src/base/linear_algebra.hpp"

namespace deepcgs::detail {
namespace {

using Eigen::MatrixXd;

/// Published test problems are indefinite by this fraction, because their files hold few digits.
constexpr double kPrintedSlack = 1e-4;
/// The asymmetry that rounding to single precision can cause in entry (i, j), as a fraction of the
/// geometric mean of the diagonal entries i and j.
constexpr double kSingleAsymmetry = 128 * FLT_EPSILON;

bool is_in_single_precision(const MatrixXd& matrix) {
  constexpr double kExactIntegers = 1 << FLT_MANT_DIG;
  const auto entries = matrix.reshaped();
  return std::all_of(
             entries.begin(), entries.end(),
             [](double v) { return std::abs(v) <= FLT_MAX && static_cast<float>(v) == v; }) &&
         std::any_of(entries.begin(), entries.end(),
                     [](double v) { return v != std::floor(v) || std::abs(v) > kExactIntegers; });
}

/// Whether rounding alone explains the asymmetry. Both triangles must hold non-zeros, because in a
/// badly scaled matrix a missing triangle can look negligible beside the largest entry.
bool is_asymmetric_by_rounding(const MatrixXd& matrix, double largest) {
  const double floor = is_in_single_precision(matrix) ? largest : 0;
  bool upper = false;
  bool lower = false;
  for (Eigen::Index j = 0; j < matrix.cols(); ++j) {
    for (Eigen::Index i = 0; i < j; ++i) {
      const double size = std::max(floor, std::sqrt(std::abs(matrix(i, i) * matrix(j, j))));
      if (std::abs(matrix(i, j) - matrix(j, i)) > kSingleAsymmetry * size) return false;
      upper = upper || matrix(i, j) != 0;
      lower = lower || matrix(j, i) != 0;
    }
  }
  return upper && lower;
}

/// Raises the diagonal by a multiple of `unit`. The multiple doubles from `least` until the matrix
/// is definite, and is then doubled once more, so that no direction's curvature is only rounding
/// error. Returns nothing if `most` is not enough.
std::optional<MatrixXd> raised(MatrixXd matrix, const Eigen::VectorXd& unit, double least,
                               double most) {
  const Eigen::VectorXd diagonal = matrix.diagonal();
  for (int doublings = 0; std::ldexp(least, doublings) <= most; ++doublings) {
    const double fraction = std::ldexp(least, doublings);
    matrix.diagonal() = diagonal + fraction * unit;
    if (!is_semidefinite(matrix, 0)) continue;
    matrix.diagonal() += fraction * unit;
    return matrix;
  }
  return std::nullopt;
}

}  // namespace

Convexity convexity_of(const MatrixXd& matrix) {
  const double largest = matrix.cwiseAbs().maxCoeff();
  const double asymmetry = (matrix - matrix.transpose()).cwiseAbs().maxCoeff();
  Convexity found{Convexity::kConvex};
  if (asymmetry > kUnfeltAsymmetry * largest) {
    if (!is_asymmetric_by_rounding(matrix, largest)) return {Convexity::kAsymmetric};
    found.mended = 0.5 * (matrix + matrix.transpose());
  }
  const MatrixXd& symmetric = found.mended ? *found.mended : matrix;
  // The errors of a row's entries add up in an eigenvalue.
  const double roundings = 16 + 4 * static_cast<double>(matrix.rows());
  if (is_semidefinite(symmetric, roundings * DBL_EPSILON)) return found;
  const bool single = found.mended || is_in_single_precision(matrix);
  const double epsilon = single ? FLT_EPSILON : DBL_EPSILON;
  const double most = epsilon * (single ? 8 + 8 * std::sqrt(roundings) : 8 * roundings);
  // The rounding error of a Gram matrix is proportional to the sizes of each entry's row and
  // column. That of a difference, such as a projector, is proportional to its 2-norm, which may far
  // exceed its entries. The Frobenius norm and the 1-norm both bound the 2-norm. Eigen's
  // stableNorm() is avoided, because it would assume the heap's 64-byte alignment for a buffer on
  // the stack.
  const double frobenius = largest * (symmetric / largest).norm();
  const double norm = std::min(frobenius, symmetric.cwiseAbs().colwise().sum().maxCoeff());
  for (const Eigen::VectorXd& unit :
       {symmetric.diagonal().eval(), Eigen::VectorXd::Constant(matrix.rows(), norm).eval()}) {
    if (!is_semidefinite(symmetric + MatrixXd((most * unit).asDiagonal()), 0)) continue;
    if (std::optional<MatrixXd> mended = raised(symmetric, unit, epsilon / 4, 2 * most))
      return {Convexity::kConvex, std::move(mended)};
  }
  found.verdict = is_semidefinite(symmetric, kPrintedSlack) ? Convexity::kSlightlyIndefinite
                                                            : Convexity::kIndefinite;
  return found;
}

}  // namespace deepcgs::detail
