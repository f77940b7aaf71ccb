#include "src/control/methods/rokdeepc_model.hpp"

#include <cmath>

#include "deepcgs/errors.hpp"
#include "kernels/base/interrupt.hpp"
#include "src/base/linear_algebra.hpp"

namespace deepcgs::detail {
namespace {

using Eigen::Index;
using Eigen::MatrixXd;
using Eigen::VectorXd;

/// An eigenvalue below this fraction of the largest is rounding error, which whitening would
/// magnify.
constexpr double kLeastEigenvalue = 1e-11;

/// Returns [U_P; Y_P; U_F], with the rows of each block ordered by time and then channel.
MatrixXd regressors(const WindowSet& set, const Dimensions& d) {
  MatrixXd points(Index{d.t_ini} * (d.inputs + d.outputs) + Index{d.horizon} * d.inputs,
                  set.columns());
  double* entry = points.data();
  for (const int start : set.times) {
    const auto append = [&](int first, int times, int channel, int channels) {
      for (int k = 0; k < times * channels; ++k)
        *entry++ = set.samples(start + first + k / channels, channel + k % channels);
    };
    append(0, d.t_ini, 0, d.inputs);
    append(0, d.t_ini, d.inputs, d.outputs);
    append(d.t_ini, d.horizon, 0, d.inputs);
  }
  return points;
}

MatrixXd future_outputs(const Bank& bank) {
  const Dimensions& d = bank.d;
  const WindowSet& set = bank.slices.front();
  MatrixXd outputs(Index{d.horizon} * d.outputs, set.columns());
  for (Index j = 0; j < outputs.cols(); ++j) {
    for (Index i = 0; i < outputs.rows(); ++i) {
      const double* future = &set.samples(set.times[j] + d.t_ini, d.inputs + i / d.horizon);
      outputs(i, j) = future[i % d.horizon] - (bank.relative[i / d.horizon] != 0 ? future[-1] : 0);
    }
  }
  return outputs;
}

/// Returns the eigenpairs whose eigenvalues are well above rounding error.
Eigensystem leading(const MatrixXd& matrix) {
  const Eigensystem all = symmetric_eigensystem(matrix, true);
  const Index kept = (all.values.array() > kLeastEigenvalue * all.values.maxCoeff()).count();
  poll_interrupt();
  return {all.values.tail(kept), all.vectors.rightCols(kept)};
}

}  // namespace

KernelValue RokdeepcModel::evaluate(double inner, double squares_a, double squares_b) const {
  const double width = options.width;
  if (options.kernel == Kernel::polynomial) {
    const double base = inner / width + 1;
    const double fourth = base * base * base * base;
    return {fourth * base, 5 * fourth / width};
  }
  const bool gaussian = options.kernel == Kernel::gaussian;
  const double value = std::exp((gaussian ? 2 * inner - squares_a - squares_b : inner) / width);
  return {value, (gaussian ? 2 : 1) * value / width};
}

VectorXd RokdeepcModel::standardise(VectorXd point) const {
  double* y_ini = point.data() + Index{d.t_ini} * d.inputs;
  for (int k = 0; k < d.t_ini * d.outputs; ++k) {
    if (relative[k % d.outputs] != 0) y_ini[k] -= y_ini[(d.t_ini - 1) * d.outputs + k % d.outputs];
  }
  return (point - mean).cwiseProduct(scale);
}

MatrixXd RokdeepcModel::gram(const MatrixXd& points) const {
  MatrixXd values = product(points.transpose(), landmarks);
  for (Index i = 0; i < values.rows(); ++i) {
    const double squares = points.col(i).squaredNorm();
    for (Index j = 0; j < values.cols(); ++j)
      values(i, j) = evaluate(values(i, j), squares, landmark_squares[j]).value;
  }
  if (!values.allFinite())
    throw InputError("the kernel overflows on these data; raise kernel_width");
  return values;
}

RokdeepcModel::RokdeepcModel(const Bank& bank, const KernelOptions& kernel_options)
    : options(kernel_options), d(bank.d), relative(bank.relative) {
  MatrixXd points = regressors(bank.slices.front(), d);
  const Index columns = points.cols();
  mean = VectorXd::Zero(points.rows());
  scale = VectorXd::Ones(points.rows());
  for (Index j = 0; j < columns; ++j) points.col(j) = standardise(points.col(j));
  mean = points.rowwise().mean();
  points.colwise() -= mean;
  for (Index i = 0; i < points.rows(); ++i) {
    const double deviation = points.row(i).norm() / std::sqrt(static_cast<double>(columns));
    scale[i] = deviation > kConstantSignal * std::abs(mean[i])
                   ? 1 / (deviation * std::sqrt(static_cast<double>(points.rows())))
                   : 0;
    points.row(i) *= scale[i];
  }
  landmarks.resize(points.rows(), std::min<Index>(options.rank, columns));
  for (Index j = 0; j < landmarks.cols(); ++j)
    landmarks.col(j) = points.col(j * columns / landmarks.cols());
  landmark_squares = landmarks.colwise().squaredNorm().transpose();

  MatrixXd outputs = future_outputs(bank);
  output_mean = outputs.rowwise().mean();
  outputs.colwise() -= output_mean;
  output_variance.resize(d.outputs);
  for (Index c = 0; c < d.outputs; ++c)
    output_variance[c] = outputs.middleRows(c * d.horizon, d.horizon).array().square().mean();

  // K ≈ features · featuresᵀ = V Σ² Vᵀ, and k ≈ V · coordinatesᵀ · values.
  const Eigensystem among = leading(gram(landmarks));
  const MatrixXd whitening = among.vectors * among.values.cwiseSqrt().cwiseInverse().asDiagonal();
  const MatrixXd features = product(gram(points), whitening);
  const Eigensystem spectrum = leading(product(features.transpose(), features));
  const VectorXd sigma = spectrum.values.cwiseSqrt();
  const MatrixXd coordinates = product(whitening, spectrum.vectors) * sigma.asDiagonal();
  const MatrixXd outputs_on_v =
      product(product(outputs, features), spectrum.vectors) * sigma.cwiseInverse().asDiagonal();

  const Eigen::ArrayXd g = spectrum.values.array() + options.gamma;
  const Eigen::ArrayXd inverse_d = (options.lambda_k * g.square() + options.lambda_g).inverse();
  const double inverse_d_elsewhere =
      1 / (options.lambda_k * options.gamma * options.gamma + options.lambda_g);
  predictor = product(coordinates * (options.lambda_k * g * inverse_d).matrix().asDiagonal(),
                      outputs_on_v.transpose());
  novelty =
      coordinates * (options.lambda_k * options.lambda_g * inverse_d).sqrt().matrix().asDiagonal();
  slack = product(outputs_on_v * (inverse_d - inverse_d_elsewhere).matrix().asDiagonal(),
                  outputs_on_v.transpose()) +
          inverse_d_elsewhere * product(outputs, outputs.transpose());
}

}  // namespace deepcgs::detail
