#include "src/study/tune/surrogate.hpp"

#include <nlopt.h>

#include <cmath>
#include <memory>

#include "kernels/base/interrupt.hpp"
#include "src/base/linear_algebra.hpp"

namespace deepcgs::detail {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

constexpr int kEvaluationsEach = 30;
/// The length scales and the noise have log-normal priors, which keep a few points from suggesting
/// extreme values. The typical length grows with the square root of the dimension, as distances do.
constexpr double kUsualLength = 0.25;
constexpr double kLengthSpread = 1;
constexpr double kUsualNoise = 1e-3;
constexpr double kNoiseSpread = 2;
/// The fit searches this many of the priors' standard deviations to either side.
constexpr double kPriorReach = 3;
/// Keeps the variance positive where all values are the same.
constexpr double kLeastVariance = 1e-12;

}  // namespace

VectorXd minimise(const std::function<double(const VectorXd&)>& function, VectorXd start,
                  const VectorXd& lower, const VectorXd& upper, double step) {
  poll_interrupt();
  struct Search {
    const std::function<double(const VectorXd&)>* function;
    VectorXd best;
    double least;
    std::exception_ptr thrown{};
  } search{&function, start, function(start)};
  // No exception may pass through NLopt. The best point is recorded here, so that it is known
  // however the search ends.
  const nlopt_func evaluate = [](unsigned size, const double* x, double* /*gradient*/, void* data) {
    Search& own = *static_cast<Search*>(data);
    try {
      const VectorXd point = VectorXd::Map(x, size);
      const double value = (*own.function)(point);
      if (value < own.least) {
        own.least = value;
        own.best = point;
      }
      if (std::isfinite(value)) return value;
    } catch (...) {
      own.thrown = std::current_exception();
    }
    return own.least + 1;
  };
  const auto size = static_cast<int>(start.size());
  const std::unique_ptr<nlopt_opt_s, decltype(&nlopt_destroy)> optimiser(
      nlopt_create(size > 1 ? NLOPT_LN_BOBYQA : NLOPT_LN_SBPLX, size), nlopt_destroy);
  if (!optimiser) throw std::bad_alloc();
  const VectorXd steps = step * (upper - lower);
  nlopt_set_lower_bounds(optimiser.get(), lower.data());
  nlopt_set_upper_bounds(optimiser.get(), upper.data());
  nlopt_set_initial_step(optimiser.get(), steps.data());
  nlopt_set_xtol_abs1(optimiser.get(), 1e-2 * steps.minCoeff());
  nlopt_set_maxeval(optimiser.get(), kEvaluationsEach * size);
  nlopt_set_min_objective(optimiser.get(), evaluate, &search);
  double found = 0;
  nlopt_optimize(optimiser.get(), start.data(), &found);
  if (search.thrown) std::rethrow_exception(search.thrown);
  return search.best.cwiseMax(lower).cwiseMin(upper);
}

Surrogate::Surrogate(MatrixXd points, VectorXd values)
    : points_(std::move(points)), level_(values.mean()), values_(std::move(values)) {
  values_.array() -= level_;
  const Eigen::Index axes = points_.rows();
  // The parameters are in standard deviations of their priors.
  const auto cost = [&](const VectorXd& parameters) {
    lengths_ =
        kUsualLength * std::sqrt(axes) * (kLengthSpread * parameters.head(axes)).array().exp();
    noise_ = kUsualNoise * std::exp(kNoiseSpread * parameters[axes]);
    return factorise() + parameters.squaredNorm() / 2;
  };
  const VectorXd reach = VectorXd::Constant(axes + 1, kPriorReach);
  cost(minimise(cost, VectorXd::Zero(axes + 1), -reach, reach, 0.15));
}

// The Matérn kernel of order 5/2.
MatrixXd Surrogate::kernel(const MatrixXd& left, const MatrixXd& right) const {
  const MatrixXd from = lengths_.cwiseInverse().asDiagonal() * left;
  const MatrixXd to = lengths_.cwiseInverse().asDiagonal() * right;
  MatrixXd matrix = product(from.transpose(), to);
  const VectorXd sizes = from.colwise().squaredNorm();
  for (Eigen::Index j = 0; j < to.cols(); ++j) {
    const double size = to.col(j).squaredNorm();
    for (Eigen::Index i = 0; i < from.cols(); ++i) {
      const double r = std::sqrt(5 * std::max(sizes[i] + size - 2 * matrix(i, j), 0.0));
      matrix(i, j) = (1 + r + r * r / 3) * std::exp(-r);
    }
  }
  return matrix;
}

double Surrogate::factorise() {
  MatrixXd covariance = kernel(points_, points_);
  covariance.diagonal().array() += noise_;
  factor_ = cholesky_factor(covariance);
  whitened_ = solve_lower(factor_, values_);
  const auto count = static_cast<double>(values_.size());
  variance_ = whitened_.squaredNorm() / count + kLeastVariance;
  return count / 2 * std::log(variance_) + factor_.diagonal().array().log().sum();
}

Surrogate::Prediction Surrogate::predict(const MatrixXd& points) const {
  const MatrixXd weights = solve_lower(factor_, kernel(points_, points));
  const VectorXd explained = weights.colwise().squaredNorm();
  return {product(weights.transpose(), whitened_).array() + level_,
          (variance_ * (1 - explained.array()).max(kLeastVariance)).sqrt()};
}

double Surrogate::believe(const VectorXd& point) {
  const double mean = predict(point).mean[0];
  const double variance = variance_;
  points_.conservativeResize(Eigen::NoChange, points_.cols() + 1);
  values_.conservativeResize(values_.size() + 1);
  points_.rightCols(1) = point;
  values_.tail(1).setConstant(mean - level_);
  factorise();
  variance_ = variance;
  return mean;
}

}  // namespace deepcgs::detail
