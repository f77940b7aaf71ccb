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
// The study then names it as its controller.method. docs/laws.md has the rest.

#include <functional>
#include <map>
#include <string>

#include "deepcgs/data.hpp"

namespace deepcgs {

/// What a law knows before a batch of loops starts.
struct LawSetup {
  /// The loops in the batch.
  int loops = 0;
  double sample_time = 0;
  /// The study's controller.t_ini and controller.horizon.
  int t_ini = 0;
  int horizon = 0;
  /// The widest bounds of any region. The law's inputs and their changes are clipped to them.
  Eigen::VectorXd u_min{};
  Eigen::VectorXd u_max{};
  Eigen::VectorXd du_min{};
  Eigen::VectorXd du_max{};
  /// The data that the built-in methods learn from.
  std::vector<Record> records{};
  /// The numbers in the study's table controller.law.
  std::map<std::string, double> parameters{};
};

/// What a law knows at the start of a step.
struct LawInputs {
  /// The seconds since the first step.
  double t = 0;
  /// The inputs last applied and the outputs measured since, with a row for each loop.
  Eigen::MatrixXd u{};
  Eigen::MatrixXd y{};
  /// The same for the last t_ini samples, side by side from the oldest.
  Eigen::MatrixXd u_past{};
  Eigen::MatrixXd y_past{};
  /// Row k is the target at the end of step k of the horizon, as far as scenario.preview shows it.
  Eigen::MatrixXd preview{};
  /// The external signals, with those that the plant reads first.
  Eigen::VectorXd signals{};
  /// With scenario.forecast, each loop's row has its inputs over the horizon, side by side. Those
  /// that are not measured are 0. Otherwise it is empty.
  Eigen::MatrixXd forecast{};
};

/// Returns the next inputs, with a row for each loop.
using LawStep = std::function<Eigen::MatrixXd(const LawInputs&)>;
/// Returns a law in its initial state. It is called for each batch, and on several threads at once.
using LawMaker = std::function<LawStep(const LawSetup&)>;

}  // namespace deepcgs
