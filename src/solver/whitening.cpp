#include "src/solver/whitening.hpp"

#include <numeric>

#include "kernels/solver/typical_kkt.hpp"
#include "src/base/linear_algebra.hpp"

namespace deepcgs::detail {
namespace {

/// The whitening matrix T is the inverse Cholesky factor of a typical KKT matrix, in which every
/// column has this weight θ. The value is about midway among the weights that occur, on a log
/// scale.
constexpr double kTypicalWeight = 10;
/// The whitened entries are at most about 1. Entries below this size are set to zero, since they
/// would only produce subnormal products.
constexpr double kNegligibleWhitened = 1e-15;

Eigen::MatrixXd typical_curvature(const Shape& shape, const ScaledMatrix& matrix,
                                  const Problem& problem) {
  Band band(shape.rows, shape.bandwidth);
  write_typical_curvature(shape, matrix, problem, kTypicalWeight, band);
  Eigen::MatrixXd h = Eigen::MatrixXd::Zero(shape.rows, shape.rows);
  for (int k = 0; k <= shape.bandwidth; ++k) {
    for (int i = 0; i + k < shape.rows; ++i) h(i + k, i) = h(i, i + k) = band(k, i);
  }
  return h;
}

}  // namespace

std::optional<Whitening> make_whitening(const Shape& shape, const ScaledMatrix& matrix,
                                        const Problem& typical) {
  using Eigen::MatrixXd;
  const int rows = shape.rows;
  const int height = padded(rows);
  Whitening result;
  int& targets = result.targets;
  while (targets < rows && typical.lower()[targets] == typical.upper()[targets] &&
         typical.diagonal()[targets] == 0)
    ++targets;
  if (2 * GramView::single_rows(rows, targets) < rows ||
      shape.bandwidth > GramView::kMostSingleBandwidth)
    return std::nullopt;

  const MatrixXd a = MatrixXd::Map(matrix.a.data(), height, matrix.columns).topRows(rows);
  const MatrixXd identity = MatrixXd::Identity(rows, rows);
  MatrixXd kkt = gram_of(a) + solve_definite(typical_curvature(shape, matrix, typical), identity);
  kkt.diagonal() *= 1 + kTypicalShift;
  // The targets go last, so that their own terms, which span many orders, touch only the last rows.
  std::vector<int> order(rows);
  std::iota(order.begin(), order.end(), 0);
  std::rotate(order.begin(), order.begin() + targets, order.end());
  const MatrixXd lower = cholesky_factor(kkt(order, order));
  if (!lower.allFinite()) return std::nullopt;

  MatrixXd whitened = MatrixXd::Zero(height, rows + matrix.columns);
  whitened.topLeftCorner(rows, rows) = solve_lower(lower, identity(order, Eigen::all));
  whitened.topRightCorner(rows, matrix.columns) = solve_lower(lower, a(order, Eigen::all));
  result.whitening.assign(whitened.data(), whitened.data() + Offset{height} * rows);
  for (const double entry : whitened.reshaped())
    result.whitened.push_back(std::abs(entry) < kNegligibleWhitened ? 0
                                                                    : static_cast<float>(entry));
  const MatrixXd gram = gram_of(whitened.rightCols(matrix.columns));
  result.whitened_gram.resize(Triangle::packed_size(rows));
  for (int j = 0; j < rows; ++j) {
    for (int i = j; i < rows; ++i)
      result.whitened_gram[Triangle::packed_index(i, j)] = static_cast<float>(gram(i, j));
  }
  return result;
}

}  // namespace deepcgs::detail
