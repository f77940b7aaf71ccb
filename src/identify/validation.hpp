#pragma once

// Judges predictors on stretches of the log that they were not fitted to.

#include "src/identify/standardised_log.hpp"

namespace deepcgs::detail {

class Validation {
 public:
  /// A stretch of the log, with the outputs that a predictor fitted to the other folds gives for
  /// it.
  struct Forecast {
    int first;
    Eigen::MatrixXd outputs;
  };

  /// Prepares for orders up to `order`, and for predictions of `ahead` samples. The log must
  /// outlive this object.
  Validation(const StandardisedLog& log, int order, int ahead);

  int longest_order() const { return order_; }
  int ahead() const { return ahead_; }
  /// Predicts each stretch with the predictor of the region in which it begins, as a controller
  /// would.
  std::vector<Forecast> forecasts(const Structure& structure) const;
  /// Returns the mean logarithm of the forecasts' errors in the tracked outputs, or infinity if
  /// there are no forecasts. The logarithm gives regions with small and large signals equal weight.
  double loss(const Structure& structure) const;
  /// Returns 100 (1 − ‖error‖ / ‖y − mean‖) for each output.
  Eigen::VectorXd fit_percent(const std::vector<Forecast>& forecasts) const;

 private:
  int fold_of(int row) const;

  const StandardisedLog* log_;
  int order_;
  int ahead_;
  std::vector<int> rows_;
  std::vector<int> starts_;
};

}  // namespace deepcgs::detail
