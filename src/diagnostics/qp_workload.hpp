#pragma once

// Batches of small QPs for the self-test and the benchmark. Each is built around a chosen optimum.

#include <cstdint>

#include "deepcgs/qp_solver.hpp"

namespace deepcgs::detail {

/// Standard normal entries, which depend on `draw` alone.
Eigen::MatrixXd normal_matrix(int rows, int columns, std::uint32_t draw);

/// At the optimum, the number of active bounds is three fifths of the number of variables.
struct SmallQps {
  /// The first two kinds have twice as many constraint rows as variables. The last has only bounds
  /// on x, and a P for each instance.
  enum Kind { kOwnMatrices, kSharedMatrices, kBoundsOnly };

  SmallQps(int variables, int count, Kind kind);

  QpSolver solver(const SolverSettings& settings) const;
  /// The largest error of an x, when q and the bounds have been multiplied by `scale`. It is
  /// infinite unless every instance was solved on the condensed path.
  double error(const QpResults& results, double scale) const;

  std::vector<Eigen::MatrixXd> p;
  std::vector<Eigen::MatrixXd> a;  ///< Empty for kBoundsOnly.
  // These have a column for each instance.
  Eigen::MatrixXd q;
  Eigen::MatrixXd l;
  Eigen::MatrixXd u;
  Eigen::MatrixXd x;
};

}  // namespace deepcgs::detail
