#pragma once

// Least-squares predictors of one step (ARX models), fitted to standardised samples.

#include <span>
#include <vector>

#include "deepcgs/data.hpp"
#include "kernels/control/one_step.hpp"

namespace deepcgs::detail {

/// By channel: the inputs, and then the outputs.
struct ChannelScales {
  Eigen::VectorXd mean;
  Eigen::VectorXd deviation;  ///< One for a channel that is constant.
  Eigen::VectorXd low;
  Eigen::VectorXd high;

  ChannelScales() = default;
  explicit ChannelScales(const std::vector<Record>& records);
  bool is_constant(Eigen::Index channel) const;
  /// Of samples with a column for each channel.
  Eigen::MatrixXd standardise(const Eigen::MatrixXd& samples) const;
};

struct Predictor {
  OneStep step{};
  Eigen::MatrixXd coefficients;  ///< A column for each output, laid out as `step` says.
  Eigen::VectorXd noise;         ///< The standard deviation of each output's error.

  /// The outputs over `horizon` samples, by time and then output, as a linear map of u_ini, y_ini,
  /// a constant added to each output's step, and the planned inputs. Its own constant is left out.
  Eigen::MatrixXd unrolled(int horizon) const;
  /// By output, then channel: by how much the prediction exceeds an output that is constant.
  Eigen::MatrixXd excess() const;
  /// Maps the wanted value of each channel, and the constant of each output, to the nearest steady
  /// state. The arguments are flags by input and by output.
  Eigen::MatrixXd steady_map(const std::vector<int>& measured,
                             const std::vector<int>& tracked) const;
};

/// Maps a wanted value of each channel, and the constant of each output, to the steady state at the
/// least distance ‖freedom⁻¹ (state − wanted)‖. `excess` is Predictor::excess().
Eigen::MatrixXd nearest_steady_state(const Eigen::MatrixXd& excess, const Eigen::MatrixXd& freedom);

/// The sums of products from which a predictor of this order, or of any lower one, follows.
class Moments {
 public:
  /// An output that is `relative` is predicted from its differences alone, as an integrator.
  /// Each input is read earlier by its dead time, in samples.
  explicit Moments(OneStep step, std::vector<int> relative = {}, std::vector<int> dead_times = {});

  /// Takes those rows of the samples. Each has step.order rows before it, and the longest dead
  /// time.
  void add(const Eigen::MatrixXd& samples, std::span<const int> rows);
  void add(const Moments& other, double weight = 1);
  double count() const { return sums_(0, 0); }

  /// `ridge` is for each sample. The coefficients are NaN if rounding defeats it. The result reads
  /// the inputs as they were applied, so its order is higher by the longest dead time.
  Predictor fit(int order, double ridge) const;
  /// Row k holds each output's mean squared error with only the first k + 1 coefficients.
  Eigen::MatrixXd errors_by_size(int order, double ridge) const;

 private:
  /// Of the regressors, and its inverse times their products with the outputs.
  std::pair<Eigen::MatrixXd, Eigen::MatrixXd> factorise(int size, double ridge) const;
  Predictor with_dead_times(const Predictor& shifted) const;

  OneStep step_;
  std::vector<int> relative_;
  std::vector<int> dead_times_;  ///< By channel, with zeros for the outputs.
  Eigen::MatrixXd sums_;         ///< Over the regressors, and then the outputs.
};

}  // namespace deepcgs::detail
