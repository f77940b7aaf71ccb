#pragma once

// Decides which windows a slice keeps when a running loop offers it new ones.

#include <deque>

#include "src/control/setup/bank.hpp"

namespace deepcgs::detail {

/// A list of windows, the oldest first. Each window is a matrix with a row for each sample.
using WindowList = std::deque<Eigen::MatrixXd>;

WindowList list_windows(const WindowSet& set);
/// Converts a list to a WindowSet, in which consecutive windows share their overlapping samples.
WindowSet join_windows(const WindowList& windows, int inputs);

/// Judges new windows by the excitation that one slice had in the log.
class WindowSelector {
 public:
  WindowSelector(const Bank& bank, int slice, const ControllerOptions& options);

  /// Whether at least one input varies enough in the window.
  bool is_exciting(const Eigen::MatrixXd& window) const;
  /// Adds the `fresh` windows to `held`. Once the slice is full, each new window replaces the
  /// oldest one that can be spared. A window can be spared if, without it, every input pattern
  /// keeps a set fraction of the excitation that it had in the log.
  void admit(const WindowList& fresh, WindowList& held) const;

 private:
  /// Returns the window's input pattern: a 1, followed by its standardised inputs.
  Eigen::VectorXd pattern_of(const Eigen::MatrixXd& window) const;
  Eigen::MatrixXd gram_of_patterns(const WindowList& windows) const;
  Eigen::ArrayXd variation_in(const Eigen::MatrixXd& window) const;

  const Bank* bank_;
  std::size_t most_;
  Eigen::ArrayXd least_variation_;  ///< The variation that counts as exciting, for each input.
  Eigen::MatrixXd least_gram_;
};

}  // namespace deepcgs::detail
