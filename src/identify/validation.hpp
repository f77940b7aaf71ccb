#pragma once

// Judges predictors on stretches of the log that they were not fitted to.

#include "src/identify/standardised_log.hpp"

namespace deepcgs::detail {

class Validation {
 public:
  /// A stretch, with its outputs as a predictor from the other folds gives them.
  struct Forecast {
    int first;
    Eigen::MatrixXd outputs;
  };

  /// For orders up to `order`, and predictions of `ahead` samples. The log must outlive it.
  Validation(const StandardisedLog& log, int order, int ahead);

  int longest_order() const { return order_; }
  int ahead() const { return ahead_; }
  /// Each by the predictor of the region in which it begins, as in a controller.
  std::vector<Forecast> forecasts(const Structure& structure) const;
  /// The mean logarithm of their errors in the tracked outputs, so that a region with small
  /// signals counts as much as one with large. Infinite if there are none.
  double loss(const Structure& structure) const;
  /// By output, 100 (1 − ‖error‖ / ‖y − mean‖).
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
