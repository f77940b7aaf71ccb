#pragma once

// What defines a controller: its program, its schedule and its solver.

#include <initializer_list>
#include <optional>
#include <vector>

#include "deepcgs/eigen.hpp"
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

enum class Method {
  deepc_gs,
  /// This and the next two use all the data at once, with the mean of the regions' tunings.
  deepc,
  rokdeepc,
  koopman,
};

enum class Kernel {
  gaussian,     ///< exp(−‖a − b‖² / width)
  exponential,  ///< exp(aᵀb / width)
  polynomial,   ///< (aᵀb / width + 1)⁵
};

/// For RoKDeePC. The data are standardised first, so none of these has units.
struct KernelOptions {
  Kernel kernel = Kernel::gaussian;
  double width = 30;
  int rank = 600;  ///< Of the approximation to the kernel matrix.
  double gamma = 0.02;
  double lambda_k = 1000;
  double lambda_g = 0.005;
  int iterations = 20;  ///< Gradient steps in each sample of a closed loop.
};

/// For Koopman MPC. The state is the latest outputs and `delays` earlier samples. It is lifted to
/// 1, its powers up to `degree`, and from degree 2 its pairwise products.
struct KoopmanOptions {
  int degree = 3;
  int delays = 0;
  double ridge = 0;  ///< In the least-squares fit, for each sample.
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
  Method method = Method::deepc_gs;
  KernelOptions kernel{};
  KoopmanOptions koopman{};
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
