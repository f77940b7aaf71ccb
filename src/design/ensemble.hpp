#pragma once

#include "src/identify/standardised_log.hpp"
#include "src/sim/fitted_plant.hpp"

namespace deepcgs::detail {

/// Models of the plant that the log cannot tell apart. The first is fitted to the whole log, and
/// each of the others to a resampling of it.
struct Ensemble {
  Structure structure;
  /// The predictors are indexed by model, then by region.
  std::vector<std::vector<Predictor>> models;
  /// For each region, the mean of its standardised samples, and the median of its scheduling
  /// signal.
  std::vector<Eigen::VectorXd> centres;
  std::vector<double> points;

  Ensemble(const StandardisedLog& log, Structure chosen);

  /// Returns the models as a plant with these channel names. `signals` names the external signals.
  FittedPlant plant(const StandardisedLog& log, const std::vector<std::string>& inputs,
                    const std::vector<std::string>& outputs,
                    const std::vector<std::string>& signals) const;
  /// Returns the spread of each output's step responses among the models, as a fraction of their
  /// size. The value is the median over the regions, and is zero for an untracked output.
  Eigen::VectorXd uncertainty(const StandardisedLog& log, int samples) const;
  /// Returns, for each region, the factor by which the gain at its edges differs from its model's
  /// gain, beyond what noise could explain.
  std::vector<double> gain_spreads(const StandardisedLog& log, int samples) const;
  /// Multiplies the gain of one model in a region, about the region's centre.
  void scale_gain(int model, int region, double factor);
};

}  // namespace deepcgs::detail
