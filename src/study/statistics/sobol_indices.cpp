#include "src/study/statistics/sobol_indices.hpp"

#include <algorithm>

namespace deepcgs::detail {
namespace {

/// Values that differ by no more than this fraction differ only by their rounding.
constexpr double kRoundingFraction = 1e-14;

}  // namespace

SobolEstimator::SobolEstimator(const Eigen::ArrayXd& at_a, const Eigen::ArrayXd& at_b)
    : mean_((at_a.mean() + at_b.mean()) / 2),
      unit_(at_a.max(at_b).maxCoeff() - at_a.min(at_b).minCoeff()) {
  if (unit_ <= kRoundingFraction * std::abs(mean_)) unit_ = 0;
  a_ = standardised(at_a);
  b_ = standardised(at_b);
}

SobolIndex SobolEstimator::first(const Eigen::ArrayXd& mixed) const {
  return share_of(b_ * (standardised(mixed) - a_));
}

SobolIndex SobolEstimator::total(const Eigen::ArrayXd& redrawn) const {
  return share_of(total_effects(a_, standardised(redrawn)));
}

// The index is a ratio of two means, so its interval comes from the delta method. To first order,
// its error is mean(terms − index · squares) / variance.
SobolIndex SobolEstimator::share_of(const Eigen::ArrayXd& terms) const {
  const Eigen::ArrayXd squares = (a_.square() + b_.square()) / 2;
  const double share = terms.sum() / squares.sum();
  const double reach = student_reach(static_cast<double>(terms.size() - 1)) *
                       (terms - share * squares).matrix().norm() / squares.sum();
  const auto within = [](double value) { return std::clamp(value, 0.0, 1.0); };
  return {within(share), {within(share - reach), within(share + reach)}};
}

}  // namespace deepcgs::detail
