#include "src/solver/metric.hpp"

#include "kernels/solver/splitting/stages.hpp"
#include "src/base/linear_algebra.hpp"

namespace deepcgs::detail {

namespace {

using Eigen::ArrayXd;
using Eigen::MatrixXd;
using Eigen::VectorXd;

// ρ follows from the data and the penalties. Each constant below is a pure number, in units in
// which ρ is 1 on the columns, so the rule does not depend on the units of any channel.

/// The columns' ρ over their ℓ1 weight: the inverse of a typical large entry of g.
constexpr double kColumnStiffness = 8;
/// Where Σg = 1, ‖g‖₁ is 1 for every g ≥ 0, so its weight says nothing of the forces that move g.
/// A ρ that followed it would leave many steps to the exact paths. So ρ is at most
/// this fraction of the curvature that the rows give a column,
constexpr double kAffineFraction = 0.03;
/// but at least this fraction of the weight, for single precision's sake.
constexpr double kLeastColumnStiffness = 0.01;
/// Columns that cost nothing get this fraction of the curvature that the rows give them.
constexpr double kFreeColumnFraction = 1e-3;
/// A target that g can meet is a constraint. Its ρ is this many times the effort of moving it
/// alone.
constexpr double kTargetStiffness = 100;
/// A target that depends on the others is missed under noise, and a large ρ would only hold it
/// back. So it gives way, as if it had a spread of its own: 1 / (this · its weight²) in variance,
/// about where meeting it stops paying,
constexpr double kDependentTarget = 0.15;
/// and for a large weight, this fraction of its spread in the data over that weight.
constexpr double kHeavyTarget = 1e-2;
/// Even a hard target gives this fraction of its squared length, which keeps V within reach of
/// Cholesky.
constexpr double kHardTarget = 1e-8;
/// A bounded row's ρ over the stiffness that the rest of the problem gives it. More suits a row
/// that is at its bound, and makes one that is not lag.
constexpr double kBoundStiffness = 0.5;
/// Bounds that are narrower than the row's spread in the data are often met. They raise ρ by that
/// ratio, up to this.
constexpr double kNarrowestBounds = 100;
/// Over its squared length: the most that a row's ρ exceeds its own W, or counts in the stop test.
/// Beyond that, single precision would leave a residual that never settles.
constexpr double kStiffestRow = 1e3;
/// A row with no penalty needs only enough ρ to keep W + ρ definite.
constexpr double kSlackestRow = 1e-4;
/// V's entries are at most 1. Smaller ones than this would only make subnormal products.
constexpr double kNegligibleEntry = 1e-15;
/// By which a row of V may miss unit length; beyond it, the factorisation has lost too much.
constexpr double kOrthonormality = 1e-4;

MatrixXd weights_of(const Shape& shape, const ScaledMatrix& matrix, const Problem& problem) {
  MatrixXd w = MatrixXd::Zero(shape.rows, shape.rows);
  for (int k = 0; k <= shape.bandwidth; ++k) {
    for (int i = 0; i + k < shape.rows; ++i)
      w(i + k, i) = w(i, i + k) = matrix.scale[i] * matrix.scale[i + k] *
                                  (k == 0 ? problem.diagonal() : problem.band(k))[i];
  }
  return w;
}

double column_rho(const Problem& problem, const MatrixXd& w, const MatrixXd& gram, int columns,
                  bool affine) {
  const auto g = static_cast<int>(w.rows());
  if (problem.diagonal()[g] > 0) return problem.diagonal()[g];
  const double curvature = w.cwiseProduct(gram).sum() / columns;
  if (const double weight = problem.weight()[g]; is_finite(problem.lower()[g]) && weight > 0) {
    if (!affine) return kColumnStiffness * weight;
    return std::clamp(kAffineFraction * curvature, kLeastColumnStiffness * weight,
                      kColumnStiffness * weight);
  }
  return curvature > 0 ? kFreeColumnFraction * curvature : 1;
}

MatrixXd inverse_factor(const MatrixXd& lower) {
  return solve_lower(lower, MatrixXd::Identity(lower.rows(), lower.cols()));
}

/// The diagonal of A (I + AᵀH A)⁻¹Aᵀ, as that of G (G + H⁻¹)⁻¹H⁻¹, in which nothing cancels.
VectorXd compliances(const MatrixXd& gram, const MatrixXd& h) {
  const MatrixXd inverse = gram_of(inverse_factor(cholesky_factor(h)).transpose());
  const MatrixXd factor = cholesky_factor(gram + inverse);
  return solve_lower(factor, gram).cwiseProduct(solve_lower(factor, inverse)).colwise().sum();
}

/// Chooses ρ for the rows, and the weight of each in the stop test.
class RowConstants {
 public:
  RowConstants(const ScaledMatrix& matrix, const MatrixXd& a, const MatrixXd& gram,
               const Problem& problem, double cost_scale, const MatrixXd& w)
      : squares_((gram.diagonal().array() > 0).select(gram.diagonal(), 1)),
        spreads_((a.colwise() - a.rowwise().mean()).rowwise().norm()) {
    const Eigen::Index rows = a.rows();
    const ArrayXd scale = ArrayXd::Map(matrix.scale.data(), rows);
    const ArrayXd weights = cost_scale * scale * ArrayXd::Map(problem.weight(), rows);
    const ArrayXd widths =
        (ArrayXd::Map(problem.upper(), rows) - ArrayXd::Map(problem.lower(), rows)) / scale;
    std::vector<int> targeted;
    std::vector<int> bounded;
    for (int i = 0; i < rows; ++i) {
      if (weights[i] > 0 && (is_finite(problem.lower()[i]) || is_finite(problem.upper()[i])))
        (widths[i] > 0 ? bounded : targeted).push_back(i);
    }
    rho = kSlackestRow / squares_;
    gauge = ArrayXd::Zero(rows);
    if (!targeted.empty()) set_targets(targeted, gram, weights);
    if (!bounded.empty())
      set_bounds(bounded, gram, w, widths * std::sqrt(static_cast<double>(a.cols())));
  }

  ArrayXd rho;
  ArrayXd gauge;

 private:
  /// The effort is the inverse of the squared length that the other targets leave to its row. The
  /// whole length would mislead, since data about a level have nearly parallel rows.
  void set_targets(const std::vector<int>& rows, const MatrixXd& gram, const ArrayXd& weights) {
    const ArrayXd give = 1 / (kDependentTarget * weights.square()) +
                         kHeavyTarget * spreads_ / weights + kHardTarget * squares_;
    MatrixXd among = gram(rows, rows);
    among.diagonal().array() += give(rows);
    rho(rows) = kTargetStiffness *
                inverse_factor(cholesky_factor(among)).colwise().squaredNorm().transpose();
    gauge(rows) = rho(rows);
  }

  /// `widths` is in the units of the spreads.
  void set_bounds(const std::vector<int>& rows, const MatrixXd& gram, const MatrixXd& w,
                  const ArrayXd& widths) {
    const VectorXd compliance = compliances(gram, w + MatrixXd(rho.matrix().asDiagonal()));
    for (const int i : rows) {
      const double most = w(i, i) + kStiffestRow / squares_[i];
      const double stiffness = compliance[i] * most > 1 ? 1 / compliance[i] : most;
      rho[i] =
          kBoundStiffness * stiffness * std::clamp(spreads_[i] / widths[i], 1.0, kNarrowestBounds);
      gauge[i] = std::min(rho[i], kStiffestRow / squares_[i]);
    }
  }

  ArrayXd squares_;
  ArrayXd spreads_;  ///< A row's length once its mean is removed.
};

}  // namespace

std::optional<Metric> make_metric(const Shape& shape, const ScaledMatrix& matrix,
                                  const Problem& typical, const Problem& stiffest, bool affine) {
  const int rows = shape.rows;
  const MatrixXd a = MatrixXd::Map(matrix.a.data(), padded(rows), matrix.columns).topRows(rows);
  const MatrixXd gram = gram_of(a);
  const MatrixXd own_w = weights_of(shape, matrix, typical);
  const double cost_scale = 1 / column_rho(typical, own_w, gram, matrix.columns, affine);
  const RowConstants constants(matrix, a, gram, typical, cost_scale, cost_scale * own_w);
  const MatrixXd w = cost_scale * weights_of(shape, matrix, stiffest);
  const MatrixXd lower = cholesky_factor(w + MatrixXd(constants.rho.matrix().asDiagonal()));

  MatrixXd v(rows, rows + matrix.columns);
  v << -inverse_factor(lower).transpose(), a;
  v = solve_lower(cholesky_factor(gram + gram_of(v.leftCols(rows))), v);
  if (!((v.rowwise().squaredNorm().array() - 1).abs() < kOrthonormality).all()) return std::nullopt;

  Metric metric{{nullptr, nullptr, rows, shape.bandwidth, rows - 1, 0, cost_scale}, {}, {}};
  for (const double entry : v.reshaped())
    metric.projector.push_back(std::abs(entry) < kNegligibleEntry ? 0 : static_cast<float>(entry));
  const auto append = [&](const auto& entry) {
    for (int i = 0; i < rows; ++i) metric.arrays.push_back(single(entry(i)));
  };
  append(constants.rho);
  append(constants.gauge);
  append([&](int i) { return 1 / lower(i, i); });
  append([&](int i) { return w(i, i); });
  for (int k = 1; k <= shape.bandwidth; ++k) {
    append([&](int i) { return i + k < rows ? w(i + k, i) : 0; });
    for (int i = 0; i + k < rows; ++i) {
      if (w(i + k, i) == 0) continue;
      metric.view.first_coupled = std::min(metric.view.first_coupled, i);
      metric.view.last_coupled = std::max(metric.view.last_coupled, i + k + 1);
    }
  }
  for (int k = 1; k <= shape.bandwidth; ++k)
    append([&](int i) { return i + k < rows ? lower(i + k, i) / lower(i, i) : 0; });
  return metric;
}

}  // namespace deepcgs::detail
