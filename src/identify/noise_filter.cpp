// A filter whose memory fades by λ in each sample solves the Riccati equation of the system A / √λ.
// It leaves the modes that decay faster than √λ unchanged, and reflects the others to a radius near
// λ. So the filter has one time constant, whatever the plant's order.

#include "src/identify/noise_filter.hpp"

#include "src/base/linear_algebra.hpp"
#include "src/options/table.hpp"

namespace deepcgs::detail {
namespace {

using Eigen::MatrixXd;

/// The most doubling steps. Each doubles the number of samples that the Riccati recursion has
/// covered.
constexpr int kDoublings = 22;
/// Without process noise, a covariance of zero would solve the equation too. This much noise,
/// relative to what the fading adds, keeps the doubling well conditioned and hardly changes the
/// gains.
constexpr double kSeedNoise = 1e-6;

/// Returns the steady-state covariance before a measurement of C x, by the structure-preserving
/// doubling algorithm. `g` is CᵀC, and `h` is the covariance of the process noise.
MatrixXd steady_covariance(const MatrixXd& transition, MatrixXd g, MatrixXd h) {
  MatrixXd a = transition.transpose();
  const Eigen::Index n = a.rows();
  for (int k = 0; k < kDoublings && !a.isZero(kRounding); ++k) {
    MatrixXd both(n, 2 * n);
    both << a, g;
    both = solve_square(MatrixXd::Identity(n, n) + product(g, h), both);
    g += product(product(a, both.rightCols(n)), a.transpose());
    h += product(product(a.transpose(), h), both.leftCols(n));
    a = product(a, both.leftCols(n));
    g = (g + g.transpose()).eval() / 2;
    h = (h + h.transpose()).eval() / 2;
  }
  return h;
}

bool decays(MatrixXd transition) {
  for (int k = 0; k < kDoublings && !transition.isZero(kRounding); ++k)
    transition = product(transition, transition);
  return transition.isZero(kRounding);
}

}  // namespace

MatrixXd filter_gains(const Predictor& predictor, const Eigen::VectorXd& times,
                      const Eigen::VectorXd& deviations) {
  const OneStep& step = predictor.step;
  std::vector<int> filtered;
  for (int c = 0; c < step.outputs; ++c) {
    if (times[c] > 0) filtered.push_back(c);
  }
  // The state has a block for each row of the window, the oldest first, and then one of loads.
  const Eigen::Index width = std::ssize(filtered);
  const Eigen::Index loads = step.order * width;
  const Eigen::Index newest = loads - width;
  const Eigen::Index size = loads + width;
  MatrixXd transition = MatrixXd::Zero(size, size);
  transition.block(0, width, newest, newest).setIdentity();
  transition.bottomRightCorner(2 * width, width) = MatrixXd::Identity(width, width).replicate(2, 1);
  Eigen::VectorXd growth(width);
  for (Eigen::Index j = 0; j < width; ++j) {
    growth[j] = std::sqrt(1 + 1 / times[filtered[j]]);
    for (int lag = 1; lag <= step.order; ++lag)
      transition.block(newest, loads - lag * width + j, width, 1) =
          predictor.coefficients(step.index(lag, step.inputs + filtered[j]), filtered).transpose();
  }
  MatrixXd read = MatrixXd::Zero(size, size);
  read.diagonal().segment(newest, width).setOnes();
  MatrixXd noise = MatrixXd::Zero(size, size);
  noise.diagonal().tail(width) = kSeedNoise * (growth.array() - 1).pow(4);
  noise.diagonal().segment(newest, width) = kSeedNoise * (growth.array() - 1).square();
  const MatrixXd covariance =
      steady_covariance(growth.replicate(step.order + 1, 1).asDiagonal() * transition, read, noise);
  const MatrixXd own = solve_square(covariance.block(newest, newest, width, width) +
                                        MatrixXd::Identity(width, width),
                                    covariance.middleRows(newest, width))
                           .transpose();
  if (!decays(transition - product(own, transition.middleRows(newest, width))))
    throw OptionError(
        "filter_time",
        "gives no stable filter on these data; make it at least 2 samples, and the same "
        "for all the outputs that are filtered");
  MatrixXd gains = MatrixXd::Zero(Eigen::Index{step.order + 1} * step.outputs, step.outputs);
  for (Eigen::Index i = 0; i < size; ++i) {
    const int c = filtered[i % width];
    for (Eigen::Index j = 0; j < width; ++j)
      gains(i / width * step.outputs + c, filtered[j]) =
          own(i, j) * (i < loads ? deviations[c] : 1) / deviations[filtered[j]];
  }
  return gains;
}

}  // namespace deepcgs::detail
