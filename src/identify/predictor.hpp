#pragma once

// Least-squares predictors of one step (ARX models), fitted to standardised samples.

#include <span>
#include <vector>

#include "deepcgs/data.hpp"
#include "kernels/control/one_step.hpp"

namespace deepcgs::detail {

/// The statistics of each channel. The inputs come first, and then the outputs.
struct ChannelScales {
  Eigen::VectorXd mean;
  Eigen::VectorXd deviation;  ///< The standard deviation, or 1 for a constant channel.
  Eigen::VectorXd low;
  Eigen::VectorXd high;

  ChannelScales() = default;
  explicit ChannelScales(const std::vector<Record>& records);
  bool is_constant(Eigen::Index channel) const;
  /// Standardises samples that have a column for each channel.
  Eigen::MatrixXd standardise(const Eigen::MatrixXd& samples) const;
};

struct Predictor {
  OneStep step{};
  Eigen::MatrixXd coefficients;  ///< A column for each output, laid out as `step` says.
  Eigen::VectorXd noise;         ///< The standard deviation of each output's error.

  /// Returns the linear map to the outputs over `horizon` samples, ordered by time and then output.
  /// Its arguments are u_ini, y_ini, a constant that is added to each output's prediction, and the
  /// planned inputs. The predictor's own constant is left out.
  Eigen::MatrixXd unrolled(int horizon) const;
  /// Returns the steady-state equations, with a row for each output and a column for each channel.
  /// Multiplied by constant values of the channels, a row gives the amount by which the prediction
  /// exceeds that output, apart from the predictor's constant.
  Eigen::MatrixXd excess() const;
  /// Returns the map from the wanted value of each channel, and the constant of each output, to the
  /// nearest steady state. `measured` has a flag for each input, and `tracked` has one for each
  /// output.
  Eigen::MatrixXd steady_map(const std::vector<int>& measured,
                             const std::vector<int>& tracked) const;
};

/// Returns the map from a wanted value of each channel, and the constant of each output, to the
/// steady state that minimises ‖freedom⁻¹ (state − wanted)‖. `excess` is Predictor::excess().
Eigen::MatrixXd nearest_steady_state(const Eigen::MatrixXd& excess, const Eigen::MatrixXd& freedom);

/// The sums of products (the normal equations) from which a predictor of this order, or of any
/// lower order, can be fitted.
class Moments {
 public:
  /// An output that is `relative` is predicted from its differences alone, as an integrator.
  /// Each input is read earlier by its dead time, in samples.
  explicit Moments(OneStep step, std::vector<int> relative = {}, std::vector<int> dead_times = {});

  /// Adds the given rows of the samples. Each must be preceded by at least step.order rows plus the
  /// longest dead time.
  void add(const Eigen::MatrixXd& samples, std::span<const int> rows);
  void add(const Moments& other, double weight = 1);
  double count() const { return sums_(0, 0); }

  /// Fits a predictor, with a ridge penalty of `ridge` times the number of samples. The
  /// coefficients are NaN if the Cholesky factorisation fails. The result takes the inputs without
  /// any shift, so its order is higher by the longest dead time.
  Predictor fit(int order, double ridge) const;
  /// Row k holds each output's mean squared error with only the first k + 1 coefficients.
  Eigen::MatrixXd errors_by_size(int order, double ridge) const;

 private:
  /// Returns the Cholesky factor L of the regressors' Gram matrix, and L⁻¹ times the products of
  /// the regressors with the outputs.
  std::pair<Eigen::MatrixXd, Eigen::MatrixXd> factorise(int size, double ridge) const;
  Predictor with_dead_times(const Predictor& shifted) const;

  OneStep step_;
  std::vector<int> relative_;
  std::vector<int> dead_times_;  ///< The dead time of each channel, which is zero for an output.
  Eigen::MatrixXd sums_;         ///< The Gram matrix of the regressors, followed by the outputs.
};

}  // namespace deepcgs::detail
