#pragma once

// Batches of small QPs for the self-test and the benchmark. Their optima are chosen first.

#include <cstdint>

#include "deepcgs/qp_solver.hpp"

namespace deepcgs::detail {

/// Standard normal entries, which depend on `draw` alone.
Eigen::MatrixXd normal_matrix(int rows, int columns, std::uint32_t draw);

/// Bounds hold three fifths of the directions at the optimum.
struct SmallQps {
  /// The first two have twice as many rows as variables, and the last has a P for each instance.
  enum Kind { kOwnMatrices, kSharedMatrices, kBoundsOnly };

  SmallQps(int variables, int count, Kind kind);

  QpSolver solver(const SolverSettings& settings) const;
  /// The largest error of an x, when q and the bounds have been multiplied by `scale`. It is
  /// infinite unless every instance was solved on the condensed path.
  double error(const QpResults& results, double scale) const;

  std::vector<Eigen::MatrixXd> p;
  std::vector<Eigen::MatrixXd> a;  ///< Empty for bounds on x.
  // These have a column for each instance.
  Eigen::MatrixXd q;
  Eigen::MatrixXd l;
  Eigen::MatrixXd u;
  Eigen::MatrixXd x;
};

}  // namespace deepcgs::detail
