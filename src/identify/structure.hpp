#pragma once

// Chooses the order of the predictors (the length of the past window) and the regions from a log.

#include "src/identify/validation.hpp"

namespace deepcgs::detail {

inline constexpr int kMostRegions = 8;

/// Returns the highest order that the log can support, or zero if the log is too short for any.
int longest_order(const StandardisedLog& log);

/// Akaike's corrected criterion on those rows, for each order from 1 to `longest`.
Eigen::VectorXd akaike_criteria(const StandardisedLog& log, std::span<const int> rows, int longest);

/// The order that Akaike's criterion prefers, among those that every region has the data for.
int choose_order(const StandardisedLog& log, const Partition& partition, int longest);

/// Returns the structure with the ridge penalty that predicts the held-out data best.
Structure with_ridge(Structure structure, const Validation& validation);

/// The result of dividing the log into regions by one signal.
struct SignalTrial {
  Signal signal;
  Structure structure;
  double error_ratio;  ///< The ratio of the held-out errors to those with a single region.
};

/// Returns the best partition for each signal that allows one, with the best signal first. If
/// `regions` is 0, the number of regions is chosen too. If `order` is 0, the order is chosen again
/// for each partition.
std::vector<SignalTrial> try_signals(const StandardisedLog& log, const Validation& validation,
                                     const Structure& single, const std::vector<Signal>& signals,
                                     int regions, int order);

}  // namespace deepcgs::detail
