#pragma once

#include "src/control/methods/condense.hpp"

namespace deepcgs::detail {

/// Reads the first loop's plan and prediction after a step, wherever the back end keeps them.
class PlanReader {
 public:
  /// The condenser may be null.
  void read(Backend& backend, const QpProgram& program, const ControlView& view,
            const Condenser* condenser, Eigen::MatrixXd& plan, Eigen::MatrixXd& prediction);

 private:
  ControlView on_host(Backend& backend, const QpProgram& program, ControlView view);
  /// Each fills outputs_ with one region's prediction, as its program has it.
  void read_condensed(const CondensedProblem& problem, const Dimensions& d, const Situation& now,
                      const Solution& solution);
  void read_whole(const QpProgram& program, int matrix, const Solution& solution);

  std::vector<std::vector<std::byte>> copies_;
  std::vector<double> readings_;
  std::vector<int> starts_;
  std::vector<double> outputs_;  ///< By time, then output.
};

}  // namespace deepcgs::detail
