#include "src/identify/predictor.hpp"

#include <algorithm>

#include "src/base/linear_algebra.hpp"

namespace deepcgs::detail {

using Eigen::Index;
using Eigen::MatrixXd;
using Eigen::VectorXd;

ChannelScales::ChannelScales(const std::vector<Record>& records) {
  const Index inputs = records.front().u.cols();
  const Index channels = inputs + records.front().y.cols();
  mean = deviation = VectorXd::Zero(channels);
  low = VectorXd::Constant(channels, kInfinity);
  high = -low;
  for (Index k = 0; k < channels; ++k) {
    const auto for_each_value = [&](const auto& use) {
      for (const Record& record : records) {
        for (const double value : k < inputs ? record.u.col(k) : record.y.col(k - inputs))
          use(value);
      }
    };
    double count = 0;
    for_each_value([&](double value) {
      mean[k] += (value - mean[k]) / ++count;
      low[k] = std::min(low[k], value);
      high[k] = std::max(high[k], value);
    });
    // The deviations are divided by the range, since their squares could otherwise overflow.
    const double range = high[k] - low[k];
    for_each_value([&](double value) { deviation[k] += std::pow((value - mean[k]) / range, 2); });
    deviation[k] = is_constant(k) ? 1 : range * std::sqrt(deviation[k] / count);
  }
}

bool ChannelScales::is_constant(Index channel) const {
  return !(high[channel] - low[channel] > kConstantSignal * std::abs(mean[channel]));
}

MatrixXd ChannelScales::standardise(const MatrixXd& samples) const {
  MatrixXd result = samples;
  for (Index k = 0; k < result.cols(); ++k)
    result.col(k) = (result.col(k).array() - mean[k]) / deviation[k];
  return result;
}

MatrixXd Predictor::unrolled(int horizon) const {
  const Index m = step.inputs;
  const Index p = step.outputs;
  const Index past = Index{step.order} * step.channels();
  // The map is built transposed, so that each predicted output is a column.
  MatrixXd maps = MatrixXd::Zero(past + p + horizon * m, horizon * p);
  for (Index row = 0; row < maps.cols(); ++row) {
    auto map = maps.col(row);
    map[past + row % p] = 1;
    for (int lag = 0; lag <= step.order; ++lag) {
      const Index time = row / p - lag;
      for (int k = 0; k < (lag == 0 ? m : m + p); ++k) {
        const double weight = coefficients(step.index(lag, k), row % p);
        if (k < m)
          map[time < 0 ? (step.order + time) * m + k : past + p + time * m + k] += weight;
        else if (time < 0)
          map[past + time * p + k - m] += weight;
        else
          map += weight * maps.col(time * p + k - m);
      }
    }
  }
  return maps.transpose();
}

MatrixXd Predictor::excess() const {
  MatrixXd sums = MatrixXd::Zero(step.outputs, step.channels());
  for (int lag = 0; lag <= step.order; ++lag) {
    for (int k = 0; k < (lag == 0 ? step.inputs : step.channels()); ++k)
      sums.col(k) += coefficients.row(step.index(lag, k)).transpose();
  }
  sums.rightCols(step.outputs).diagonal().array() -= 1;
  return sums;
}

Moments::Moments(OneStep step, std::vector<int> relative, std::vector<int> dead_times)
    : step_(step),
      relative_(std::move(relative)),
      dead_times_(std::move(dead_times)),
      sums_(MatrixXd::Zero(step.size() + step.outputs, step.size() + step.outputs)) {
  relative_.resize(step.outputs);
  dead_times_.resize(step.channels());
}

void Moments::add(const MatrixXd& samples, std::span<const int> rows) {
  constexpr std::size_t kRowsAtATime = 512;
  for (std::size_t first = 0; first < rows.size(); first += kRowsAtATime) {
    const std::span<const int> chunk =
        rows.subspan(first, std::min(kRowsAtATime, rows.size() - first));
    MatrixXd block(sums_.rows(), chunk.size());
    for (Index j = 0; j < block.cols(); ++j) {
      block(0, j) = 1;
      for (int k = 0; k < step_.channels(); ++k) {
        const int output = k - step_.inputs;
        const double* newest = &samples(chunk[j] - dead_times_[k], k);
        const double origin = output >= 0 && relative_[output] != 0 ? newest[-1] : 0;
        block(output < 0 ? step_.index(0, k) : step_.size() + output, j) = *newest - origin;
        for (int lag = 1; lag <= step_.order; ++lag)
          block(step_.index(lag, k), j) = newest[-lag] - origin;
      }
    }
    sums_ += gram_of(block);
  }
}

void Moments::add(const Moments& other, double weight) { sums_ += weight * other.sums_; }

std::pair<MatrixXd, MatrixXd> Moments::factorise(int size, double ridge) const {
  MatrixXd gram = sums_.topLeftCorner(size, size);
  gram.diagonal().tail(size - 1).array() += ridge * count();
  MatrixXd factor = cholesky_factor(gram);
  MatrixXd parts = solve_lower(factor, sums_.topRightCorner(size, step_.outputs));
  return {std::move(factor), std::move(parts)};
}

Predictor Moments::fit(int order, double ridge) const {
  Predictor predictor{{step_.inputs, step_.outputs, order}, {}, VectorXd(step_.outputs)};
  const int size = predictor.step.size();
  const auto [factor, parts] = factorise(size, ridge);
  predictor.coefficients = solve_lower_transposed(factor, parts);
  for (int c = 0; c < step_.outputs; ++c) {
    const double left =
        sums_(step_.size() + c, step_.size() + c) - parts.col(c).squaredNorm() -
        ridge * count() * predictor.coefficients.col(c).tail(size - 1).squaredNorm();
    predictor.noise[c] = std::sqrt(std::max(left, 0.0) / std::max(count() - size, 1.0));
  }
  for (int c = 0; c < step_.outputs; ++c) {
    if (relative_[c] == 0) continue;
    auto latest = predictor.coefficients.row(step_.index(1, step_.inputs + c));
    latest[c] += 1;
    for (int lag = 2; lag <= order; ++lag)
      latest -= predictor.coefficients.row(step_.index(lag, step_.inputs + c));
  }
  return with_dead_times(predictor);
}

Predictor Moments::with_dead_times(const Predictor& shifted) const {
  const OneStep step{step_.inputs, step_.outputs,
                     shifted.step.order + std::ranges::max(dead_times_)};
  MatrixXd coefficients = MatrixXd::Zero(step.size(), step.outputs);
  coefficients.row(0) = shifted.coefficients.row(0);
  for (int lag = 0; lag <= shifted.step.order; ++lag) {
    for (int k = 0; k < (lag == 0 ? step.inputs : step.channels()); ++k)
      coefficients.row(step.index(lag + dead_times_[k], k)) =
          shifted.coefficients.row(step.index(lag, k));
  }
  return {step, std::move(coefficients), shifted.noise};
}

MatrixXd Moments::errors_by_size(int order, double ridge) const {
  MatrixXd errors = factorise(OneStep{step_.inputs, step_.outputs, order}.size(), ridge).second;
  for (int c = 0; c < step_.outputs; ++c) {
    double left = sums_(step_.size() + c, step_.size() + c);
    for (double& entry : errors.col(c)) entry = std::max(left -= entry * entry, 0.0) / count();
  }
  return errors;
}

MatrixXd Predictor::steady_map(const std::vector<int>& measured,
                               const std::vector<int>& tracked) const {
  // A steady state must first meet the reference, then keep its inputs near u_setpoint, and last
  // keep its other outputs near their means. These constants weigh the last two distances.
  constexpr double kInputPreference = 1e-4;
  constexpr double kOutputPreference = 1e-7;
  VectorXd freedom(step.channels());
  for (int k = 0; k < step.channels(); ++k) {
    freedom[k] = k < step.inputs ? (measured[k] != 0 ? 0 : 1 / kInputPreference)
                                 : (tracked[k - step.inputs] != 0 ? 1 : 1 / kOutputPreference);
  }
  return nearest_steady_state(excess(), freedom.asDiagonal());
}

MatrixXd nearest_steady_state(const MatrixXd& excess, const MatrixXd& freedom) {
  const Index p = excess.rows();
  const Index channels = excess.cols();
  // The state is what is wanted, plus a change for which excess · state + constant = 0.
  MatrixXd residual(p, channels + p);
  residual << excess, MatrixXd::Identity(p, p);
  MatrixXd reach = product(excess, freedom);
  for (Index c = 0; c < p; ++c) {
    const double length = reach.row(c).norm();
    if (length == 0) continue;
    reach.row(c) /= length;
    residual.row(c) /= length;
  }
  return MatrixXd::Identity(channels, channels + p) -
         product(freedom, solve_least_squares(reach, residual));
}

}  // namespace deepcgs::detail
