#pragma once

// What defines a controller: its program, its schedule and its solver.

#include <Eigen/Core>
#include <initializer_list>
#include <optional>
#include <vector>

#include "deepcgs/settings.hpp"

namespace deepcgs {

/// One number for every channel, or one for each. A weight may also be a full matrix.
class Values {
 public:
  // NOLINTBEGIN(google-explicit-constructor): each form is a way to write the same thing
  Values(double value) : matrix_(Eigen::MatrixXd::Constant(1, 1, value)) {}
  Values(std::initializer_list<double> values)
      : matrix_(Eigen::VectorXd::Map(values.begin(), static_cast<Eigen::Index>(values.size()))) {}
  template <class Derived>
  Values(const Eigen::MatrixBase<Derived>& values) : matrix_(values) {}
  // NOLINTEND(google-explicit-constructor)

  const Eigen::MatrixXd& matrix() const { return matrix_; }

 private:
  Eigen::MatrixXd matrix_;
};

/// The weights and bounds of the program; docs/controller.md states it in full.
struct Tuning {
  Values Q = 1.0;  ///< On y − reference.
  Values R = 0.0;  ///< On u − u_setpoint.
  Values S = 0.0;  ///< On the change of u from one sample to the next.
  double lambda_g = 1;
  /// On the mismatch of the past outputs and inputs. Infinity allows none.
  double lambda_y = 1e3;
  double lambda_u = 1e3;
  Values u_setpoint = 0.0;
  Values u_min = -kInfinity;
  Values u_max = kInfinity;
  Values du_min = -kInfinity;  ///< Per sample.
  Values du_max = kInfinity;
  Values y_min = -kInfinity;
  Values y_max = kInfinity;
  /// The cost per unit by which an output leaves its bounds. Infinity makes them hard.
  Values y_penalty = kInfinity;
};

/// Of the three penalties.
enum class Norm {
  l1,
  l2,  ///< Squared.
};

struct ControllerOptions {
  int t_ini = 0;
  int horizon = 0;
  Norm norm = Norm::l1;
  Tuning tuning{};
  /// Outputs that are taken relative to their latest value, as suits an integrator.
  std::vector<int> relative_outputs{};
  /// Keep at most this many evenly spaced windows in each Hankel matrix; 0 keeps all.
  int max_columns = 0;
  SolverSettings solver{};
};

/// A scheduling signal: a column of y, or of the external signals.
struct Signal {
  int index = 0;
  bool external = false;
};

/// A box in the scheduling signals. Two that overlap meet in the middle of the overlap.
struct Region {
  Values lower = -kInfinity;
  Values upper = kInfinity;
  std::optional<Tuning> tuning{};  ///< In place of the controller's.
  /// The slope, per second, beyond which the trend output is rising or falling.
  double trend_threshold = 0;
};

/// With no regions, there is one that holds everything.
struct Schedule {
  std::vector<Signal> signals{};
  std::vector<Region> regions{};
  Values hysteresis = 0.0;  ///< How far past a boundary a signal must go to cause a switch.
  Values band = 0.0;        ///< Half-width of the band in which neighbours' weights are blended.
  double sample_time = 1;   ///< Seconds, as are the next two.
  double blend_time = 0;
  double reverse_dwell = 0;
  /// The output whose trend splits each region's data into three slices.
  std::optional<int> trend_output{};
  double trend_hysteresis = 0.2;  ///< As a share of the threshold.
};

}  // namespace deepcgs
