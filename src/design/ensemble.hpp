#pragma once

#include "src/identify/standardised_log.hpp"
#include "src/sim/fitted_plant.hpp"

namespace deepcgs::detail {

/// Models of the plant that the log cannot tell apart. The first is fitted to the whole log, and
/// each of the others to a resampling of it.
struct Ensemble {
  Structure structure;
  std::vector<std::vector<Predictor>> models;  ///< By model, then region.
  /// By region: the mean of its standardised samples, and the median of its signal.
  std::vector<Eigen::VectorXd> centres;
  std::vector<double> points;

  Ensemble(const StandardisedLog& log, Structure chosen);

  /// `signals` names the external ones.
  FittedPlant plant(const StandardisedLog& log, const std::vector<std::string>& inputs,
                    const std::vector<std::string>& outputs,
                    const std::vector<std::string>& signals) const;
  /// By output: the spread of its step responses among the models, as a fraction of their size, in
  /// the typical region. Zero for one that is not tracked.
  Eigen::VectorXd uncertainty(const StandardisedLog& log, int samples) const;
  /// By region: the factor by which the gain at its edges surely differs from its model's.
  std::vector<double> gain_spreads(const StandardisedLog& log, int samples) const;
  /// Multiplies the gain of one model in a region, about the region's centre.
  void scale_gain(int model, int region, double factor);
};

}  // namespace deepcgs::detail
