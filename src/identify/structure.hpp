#pragma once

// Learns the past window and the regions from a log.

#include "src/identify/validation.hpp"

namespace deepcgs::detail {

inline constexpr int kMostRegions = 8;

/// The longest past window that the log can support. Zero if it is too short for any.
int longest_order(const StandardisedLog& log);

/// Akaike's corrected criterion on those rows, for each order from 1 to `longest`.
Eigen::VectorXd akaike_criteria(const StandardisedLog& log, std::span<const int> rows, int longest);

/// The order that Akaike's criterion prefers, among those that every region has the data for.
int choose_order(const StandardisedLog& log, const Partition& partition, int longest);

/// With the ridge that predicts best.
Structure with_ridge(Structure structure, const Validation& validation);

/// What cutting the log by one signal gains.
struct SignalTrial {
  Signal signal;
  Structure structure;
  double error_ratio;  ///< Of its held-out errors to those of one region.
};

/// The best cut of each signal that allows any, the best first. `regions` is 0 to choose their
/// number, and `order` 0 to choose it anew for each cut.
std::vector<SignalTrial> try_signals(const StandardisedLog& log, const Validation& validation,
                                     const Structure& single, const std::vector<Signal>& signals,
                                     int regions, int order);

}  // namespace deepcgs::detail
