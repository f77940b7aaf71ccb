#pragma once

#include "src/control/methods/condensed_path.hpp"

namespace deepcgs::detail {

/// Reads the first loop's predicted outputs after a step, wherever the back end keeps them.
class PredictionReader {
 public:
  /// The condensed path may be null.
  Eigen::MatrixXd read(Backend& backend, const QpProgram& program, const ControlView& view,
                       const CondensedPath* condensed);

 private:
  ControlView on_host(Backend& backend, const QpProgram& program, ControlView view);
  /// Each fills outputs_ with one region's prediction, in the user's units.
  void read_condensed(const CondensedProblem& problem, const Loop& loop, int region);
  void read_whole(const QpProgram& program, const Loop& loop, int region);

  std::vector<std::vector<std::byte>> copies_;
  std::vector<double> readings_;
  std::vector<int> starts_;
  std::vector<double> outputs_;  ///< The outputs, ordered by time and then channel.
};

}  // namespace deepcgs::detail
