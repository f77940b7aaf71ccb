#pragma once

// A control law of your own, for a study to compare with the built-in methods:
//
//   options.laws["proportional"] = [](const deepcgs::LawSetup& setup) {
//     const double gain = setup.parameters.at("gain");
//     return [gain](const deepcgs::LawInputs& now) -> Eigen::MatrixXd {
//       return -gain * (now.y.rowwise() - now.preview.row(0));
//     };
//   };
//
// A study selects the law by giving its name as controller.method. See docs/laws.md.

#include <functional>
#include <map>
#include <string>

#include "deepcgs/data.hpp"

namespace deepcgs {

/// The information that a control law receives before a batch of loops starts.
struct LawSetup {
  /// The number of loops in the batch.
  int loops = 0;
  /// The time between two steps, in seconds.
  double sample_time = 0;
  /// The length of the past window in samples, from the study's controller.t_ini.
  int t_ini = 0;
  /// The length of the horizon in samples, from the study's controller.horizon.
  int horizon = 0;
  /// The lower bound of each input. This bound and the next three are the widest of any region, and
  /// the law's inputs are clipped to them.
  Eigen::VectorXd u_min{};
  /// The upper bound of each input.
  Eigen::VectorXd u_max{};
  /// The lower bound on each input's change in one sample.
  Eigen::VectorXd du_min{};
  /// The upper bound on each input's change in one sample.
  Eigen::VectorXd du_max{};
  /// The data that the built-in methods learn from.
  std::vector<Record> records{};
  /// The numbers in the study's table controller.law.
  std::map<std::string, double> parameters{};
};

/// The information that a control law receives at the start of a step.
struct LawInputs {
  /// The time since the first step, in seconds.
  double t = 0;
  /// The inputs that were applied last, with a row for each loop.
  Eigen::MatrixXd u{};
  /// The outputs that were measured since, with a row for each loop.
  Eigen::MatrixXd y{};
  /// The last t_ini inputs. Each loop's row holds them side by side, oldest first.
  Eigen::MatrixXd u_past{};
  /// The last t_ini measured outputs, arranged like `u_past`.
  Eigen::MatrixXd y_past{};
  /// The reference over the horizon, as far as scenario.preview shows it. Row k is the target at
  /// the end of step k of the horizon.
  Eigen::MatrixXd preview{};
  /// The external signals. Those that the plant reads come first.
  Eigen::VectorXd signals{};
  /// The forecast of the inputs, which is empty without scenario.forecast. Each loop's row holds
  /// the samples of the horizon side by side, with 0 for an input that is not a measured
  /// disturbance.
  Eigen::MatrixXd forecast{};
};

/// A function that computes one step of a law. It returns the next inputs, with a row for each
/// loop.
using LawStep = std::function<Eigen::MatrixXd(const LawInputs&)>;
/// A function that returns a law in its initial state. It is called once for each batch, possibly
/// on several threads at once.
using LawMaker = std::function<LawStep(const LawSetup&)>;

}  // namespace deepcgs
