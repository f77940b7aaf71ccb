#include "src/control/methods/rokdeepc_problem.hpp"

#include <algorithm>
#include <array>

#include "kernels/base/interrupt.hpp"
#include "kernels/dense/cpu/dense.hpp"
#include "src/base/linear_algebra.hpp"

namespace deepcgs::detail {
namespace {

using Eigen::Index;
using Eigen::MatrixXd;
using Eigen::VectorXd;

/// A step may raise the objective, as long as it stays below the worst of this many previous
/// values.
constexpr std::size_t kMemory = 8;
/// The fraction of the predicted decrease that the Armijo condition requires, and the factor by
/// which a step length is cut or raised.
constexpr double kSufficientDecrease = 1e-4;
constexpr double kLengthFactor = 4;
/// Step lengths are relative to the estimated curvature. A length far from 1 is caused by a flat
/// direction, so lengths are limited.
constexpr double kLongestLength = 1e6;
/// The iteration has converged when a full step moves the inputs by less than this fraction of
/// their spread in the data.
constexpr double kConvergedMove = 1e-6;
/// The kernel's penalties are stated for a tracking cost of about 0.01 a sample.
constexpr double kPenaltiesPerTracking = 100;

VectorXd times(const MatrixXd& a, const VectorXd& x) {
  VectorXd y(a.rows());
  dense_routines().multiply(a.data(), a.rows(), static_cast<int>(a.rows()),
                            static_cast<int>(a.cols()), x.data(), y.data());
  return y;
}

VectorXd transposed_times(const MatrixXd& a, const VectorXd& x) {
  VectorXd y(a.cols());
  dense_routines().multiply_transposed(a.data(), a.rows(), static_cast<int>(a.rows()),
                                       static_cast<int>(a.cols()), x.data(), y.data());
  return y;
}

}  // namespace

RokdeepcProblem::RokdeepcProblem(const RokdeepcModel& model, const double* tuning)
    : model_(&model), tuning_(tuning, tuning + TuningLayout(model.d).size) {
  const Dimensions& d = model.d;
  const TuningLayout at(d);
  const MatrixXd q = MatrixXd::Map(tuning + at.Q, d.outputs, d.outputs);
  for (Index row = 0; row < model.output_mean.size(); ++row) {
    if (q.diagonal()[row / d.horizon] != 0) weighed_.push_back(row);
  }
  penalty_scale_ =
      std::max(kPenaltiesPerTracking * q.diagonal().dot(model.output_variance), 1 / kVast);
  const Eigensystem of_q = symmetric_eigensystem(q, true);
  const MatrixXd q_root = product(of_q.vectors * of_q.values.cwiseMax(0).cwiseSqrt().asDiagonal(),
                                  of_q.vectors.transpose());
  const Index count = std::ssize(weighed_);
  MatrixXd root(count, count);
  MatrixXd slack(count, count);
  predictor_.resize(model.predictor.rows(), count);
  for (Index j = 0; j < count; ++j) {
    predictor_.col(j) = model.predictor.col(weighed_[j]);
    for (Index i = 0; i < count; ++i) {
      root(i, j) = weighed_[i] % d.horizon == weighed_[j] % d.horizon
                       ? q_root(weighed_[i] / d.horizon, weighed_[j] / d.horizon)
                       : 0;
      slack(i, j) = model.slack(weighed_[i], weighed_[j]) / penalty_scale_;
    }
  }
  if (count > 0)
    tracking_ = product(
        root, solve_ridge(product(product(root, slack), root) + MatrixXd::Identity(count, count),
                          root, 0));
  future_landmarks_ = model.landmarks.bottomRows(Index{d.horizon} * d.inputs);
  lower_ = VectorXd::Map(tuning + at.u_min, d.inputs).replicate(d.horizon, 1);
  upper_ = VectorXd::Map(tuning + at.u_max, d.inputs).replicate(d.horizon, 1);
  estimate_curvature();
}

// The curvature is estimated at the centre of the data. It is averaged over the horizon, which
// keeps each step smooth in time.
void RokdeepcProblem::estimate_curvature() {
  const Dimensions& d = model_->d;
  const TuningLayout at(d);
  MatrixXd slopes = future_landmarks_.transpose();
  for (Index j = 0; j < slopes.rows(); ++j)
    slopes.row(j) *= model_->evaluate(0, 0, model_->landmark_squares[j]).slope;
  const MatrixXd response = product(predictor_.transpose(), slopes);
  const MatrixXd weighted = product(tracking_, response);
  const MatrixXd novel = product(model_->novelty.transpose(), slopes);
  VectorXd by_channel = VectorXd::Constant(d.inputs, 1 / (kVast * kVast));
  for (Index k = 0; k < slopes.cols(); ++k) {
    const Index entry = k % d.inputs * (d.inputs + 1);
    const double scale = model_->scale.tail(slopes.cols())[k];
    const double kernel =
        response.col(k).dot(weighted.col(k)) + penalty_scale_ * novel.col(k).squaredNorm();
    by_channel[k % d.inputs] +=
        2 * (tuning_[at.R + entry] + 2 * tuning_[at.S + entry] + scale * scale * kernel) /
        d.horizon;
  }
  curvature_ = by_channel.replicate(d.horizon, 1);
}

double RokdeepcProblem::origin(Index row) const {
  const Index channel = row / model_->d.horizon;
  return model_->output_mean[row] + (model_->relative[channel] != 0 ? last_output_[channel] : 0);
}

void RokdeepcProblem::pose(const double* u_ini, const double* y_ini, const double* reference) {
  const Dimensions& d = model_->d;
  const Index past_inputs = Index{d.t_ini} * d.inputs;
  const Index past_outputs = Index{d.t_ini} * d.outputs;
  last_input_ = VectorXd::Map(u_ini + past_inputs - d.inputs, d.inputs);
  last_output_ = VectorXd::Map(y_ini + past_outputs - d.outputs, d.outputs);
  VectorXd point = model_->mean;
  std::copy_n(y_ini, past_outputs, std::copy_n(u_ini, past_inputs, point.data()));
  point = model_->standardise(point);
  past_products_ = times(model_->landmarks.topRows(past_inputs + past_outputs).transpose(), point);
  past_squares_ = point.squaredNorm();
  target_.resize(std::ssize(weighed_));
  for (Index k = 0; k < target_.size(); ++k) {
    target_[k] = reference[weighed_[k] % d.horizon * d.outputs + weighed_[k] / d.horizon] -
                 origin(weighed_[k]);
  }
}

double RokdeepcProblem::input_cost(const VectorXd& u, VectorXd& gradient) const {
  const Index m = model_->d.inputs;
  const TuningLayout at(model_->d);
  double cost = 0;
  for (Index k = 0; k < u.size(); ++k) {
    const Index row = k % m;
    const auto deviation = [&](Index c) { return u[k - row + c] - tuning_[at.u_setpoint + c]; };
    const auto change = [&](Index c) {
      return u[k - row + c] - (k < m ? last_input_[c] : u[k - row + c - m]);
    };
    double effort = 0;
    double rate = 0;
    for (Index c = 0; c < m; ++c) {
      effort += tuning_[at.R + row * m + c] * deviation(c);
      rate += tuning_[at.S + row * m + c] * change(c);
    }
    cost += effort * deviation(row) + rate * change(row);
    gradient[k] += 2 * (effort + rate);
    if (k >= m) gradient[k - m] -= 2 * rate;
  }
  return cost;
}

double RokdeepcProblem::objective(const VectorXd& u, VectorXd& gradient) {
  const auto scale = model_->scale.tail(u.size());
  const VectorXd point = (u - model_->mean.tail(u.size())).cwiseProduct(scale);
  const double squares = past_squares_ + point.squaredNorm();
  values_ = past_products_ + transposed_times(future_landmarks_, point);
  VectorXd slopes(values_.size());
  for (Index j = 0; j < values_.size(); ++j) {
    const KernelValue kernel = model_->evaluate(values_[j], squares, model_->landmark_squares[j]);
    values_[j] = kernel.value;
    slopes[j] = kernel.slope;
  }
  const VectorXd error = transposed_times(predictor_, values_) - target_;
  const VectorXd novel = transposed_times(model_->novelty, values_);
  pull_ = times(tracking_, error);
  const VectorXd weights =
      2 * (times(predictor_, pull_) + penalty_scale_ * times(model_->novelty, novel))
              .cwiseProduct(slopes);
  gradient = times(future_landmarks_, weights);
  if (model_->options.kernel == Kernel::gaussian) gradient -= weights.sum() * point;
  gradient = gradient.cwiseProduct(scale);
  return error.dot(pull_) + penalty_scale_ * novel.squaredNorm() + input_cost(u, gradient);
}

RokdeepcProblem::Descent RokdeepcProblem::minimise(VectorXd& u, int max_iterations) {
  const auto within = [&](const VectorXd& point) -> VectorXd {
    return point.cwiseMax(lower_).cwiseMin(upper_);
  };
  const auto scale = model_->scale.tail(u.size());
  VectorXd point = u = within(u);
  VectorXd gradient;
  VectorXd next_gradient;
  Descent best{objective(point, gradient), 0, false};
  std::array<double, kMemory> recent{};
  recent.fill(best.objective);
  for (double length = 1; best.iterations < max_iterations && is_finite(best.objective);
       ++best.iterations) {
    poll_interrupt();

    best.converged =
        (within(point - gradient.cwiseQuotient(curvature_)) - point).cwiseProduct(scale).norm() <
        kConvergedMove;
    if (best.converged) break;
    const VectorXd next = within(point - length * gradient.cwiseQuotient(curvature_));
    const VectorXd step = next - point;
    const double value = objective(next, next_gradient);
    if (!(value <= *std::ranges::max_element(recent) + kSufficientDecrease * gradient.dot(step))) {
      length /= kLengthFactor;
      continue;
    }
    const double bend = step.dot(next_gradient - gradient);
    length = bend > 0 ? std::clamp(step.cwiseAbs2().dot(curvature_) / bend, 1 / kLongestLength,
                                   kLongestLength)
                      : kLengthFactor * length;
    point = next;
    gradient = next_gradient;
    std::shift_left(recent.begin(), recent.end(), 1);
    recent.back() = value;
    if (value > best.objective) continue;
    best.objective = value;
    u = point;
  }
  return best;
}

MatrixXd RokdeepcProblem::outputs(const VectorXd& u) {
  VectorXd gradient;
  objective(u, gradient);
  VectorXd y = transposed_times(model_->predictor, values_);
  for (Index k = 0; k < pull_.size(); ++k)
    y -= pull_[k] / penalty_scale_ * model_->slack.col(weighed_[k]);
  for (Index row = 0; row < y.size(); ++row) y[row] += origin(row);
  return MatrixXd::Map(y.data(), model_->d.horizon, model_->d.outputs);
}

}  // namespace deepcgs::detail
