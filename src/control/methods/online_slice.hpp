#pragma once

// Which windows a slice keeps, as a running loop offers it new ones.

#include <deque>

#include "src/control/setup/bank.hpp"

namespace deepcgs::detail {

/// Each is a matrix with a row for each sample. The oldest comes first.
using WindowList = std::deque<Eigen::MatrixXd>;

WindowList list_windows(const WindowSet& set);
/// Windows that follow on from each other share their samples again.
WindowSet join_windows(const WindowList& windows, int inputs);

/// Judges new windows by the excitation that one slice had in the log.
class WindowSelector {
 public:
  WindowSelector(const Bank& bank, int slice, const ControllerOptions& options);

  /// Whether some input varies enough in it.
  bool is_exciting(const Eigen::MatrixXd& window) const;
  /// Adds each of the fresh ones. Beyond the most columns, the oldest window leaves that can be
  /// spared: one without which every pattern of inputs keeps a fraction of its excitation in the
  /// log.
  void admit(const WindowList& fresh, WindowList& held) const;

 private:
  /// One, and the standardised inputs.
  Eigen::VectorXd pattern_of(const Eigen::MatrixXd& window) const;
  Eigen::MatrixXd gram_of_patterns(const WindowList& windows) const;
  Eigen::ArrayXd variation_in(const Eigen::MatrixXd& window) const;

  const Bank* bank_;
  std::size_t most_;
  Eigen::ArrayXd least_variation_;  ///< By input.
  Eigen::MatrixXd least_gram_;
};

}  // namespace deepcgs::detail
