#pragma once

// The options that define a controller: its optimisation problem, its schedule and its solver.
//
// The Hankel matrices of the data are split into a past of t_ini samples (U_P, Y_P) and a future of
// `horizon` samples (U_F, Y_F). With u = U_F g and y = Y_F g, each step minimises over g
//
//   Σⱼ (yⱼ − rⱼ)ᵀQ (yⱼ − rⱼ) + (uⱼ − u_setpoint)ᵀR (uⱼ − u_setpoint) + ΔuⱼᵀS Δuⱼ
//       + lambda_g ‖g‖ + lambda_y ‖Y_P g − y_ini‖ + lambda_u ‖U_P g − u_ini‖
//
// within the bounds. This optimisation problem is called the program. By default everything is in
// the units of your data, and channels are numbered from 0. Later releases add members only at the
// end of these structs, with defaults that keep the existing behaviour.

#include <initializer_list>
#include <optional>
#include <vector>

#include "deepcgs/eigen.hpp"
#include "deepcgs/settings.hpp"

namespace deepcgs {

/// The value of an option that applies to several channels. Give one number that all the channels
/// share, or one number for each channel. A weight may also be a full matrix.
///
///   tuning.u_max = 1.0;                        // Every input.
///   tuning.u_max = {1.0, 250.0};               // One value for each input.
///   tuning.Q = Eigen::Matrix2d{{2, 1}, {1, 2}};
///
/// The size is checked against the channels of the data when the value is used.
class Values {
 public:
  // NOLINTBEGIN(google-explicit-constructor): each form is a way to write the same thing
  /// Gives every channel the same value.
  Values(double value) : matrix_(Eigen::MatrixXd::Constant(1, 1, value)) {}
  /// Gives each channel its own value.
  Values(std::initializer_list<double> values)
      : matrix_(Eigen::VectorXd::Map(values.begin(), static_cast<Eigen::Index>(values.size()))) {}
  /// Takes a vector with a value for each channel, or a full weight matrix.
  template <class Derived>
  Values(const Eigen::MatrixBase<Derived>& values) : matrix_(values) {}
  // NOLINTEND(google-explicit-constructor)

  /// Returns the value as it was given. A number is a 1×1 matrix, and a list is one column.
  const Eigen::MatrixXd& matrix() const { return matrix_; }

 private:
  Eigen::MatrixXd matrix_;
};

/// A linear constraint on the plan. At each of its stages j it requires
///
///   low ≤ u·uⱼ + du·Δuⱼ + y·yⱼ + error·(yⱼ − rⱼ) ≤ high,
///
/// in the units of your data. Each list has a coefficient for every channel, or is left at 0.
///
///   tuning.constraints = {{.u = {1, 1}, .high = 0.6},
///                         {.error = {1, 0}, .low = 0, .high = 0, .stages = {-1}}};
struct Constraint {
  /// The coefficients of the inputs.
  Values u = 0.0;
  /// The coefficients of the inputs' changes.
  Values du = 0.0;
  /// The coefficients of the outputs.
  Values y = 0.0;
  /// The coefficients of the tracking errors y − r.
  Values error = 0.0;
  /// The lower bound, as one number or as one for each entry of `stages`.
  Values low = -kInfinity;
  /// The upper bound, as one number or as one for each entry of `stages`.
  Values high = kInfinity;
  /// The samples of the plan at which the constraint applies, numbered from 0. A negative number
  /// counts from the end, and an empty list means every sample.
  std::vector<int> stages{};
  /// The cost of a violation, per unit and stage, which must be above 0. A finite penalty gives a
  /// soft constraint, and infinity a hard one. Controller::step() keeps a hard constraint that
  /// involves only inputs even when a solve fails.
  double penalty = kInfinity;
};

/// The weights and bounds of the program. They may differ by region and by query, and may change
/// between the steps of a loop.
struct Tuning {
  /// The weight on y − reference. Q, R and S must be symmetric and positive semidefinite. An output
  /// with no weight and no bound is left out of the program, which makes the solve cheaper.
  Values Q = 1.0;
  /// The weight on u − u_setpoint. It causes a steady-state offset, unless u_setpoint is the input
  /// that the reference needs.
  Values R = 0.0;
  /// The weight on the change of u from one sample to the next, starting from the last row of
  /// u_ini. It smooths the input without causing an offset.
  Values S = 0.0;

  /// The penalty on g, finite and at least 0. It keeps the plan from exploiting noise in the data.
  /// Too little gives erratic inputs, and too much gives sluggish tracking.
  double lambda_g = 1;
  /// The penalty on the mismatch of the past outputs, at least 0. It should be large enough that
  /// ignoring the past costs more than acting on it. Infinity allows no mismatch, which suits only
  /// data and measurements without noise.
  double lambda_y = 1e3;
  /// The penalty on the mismatch of the past inputs, at least 0. The advice for lambda_y applies
  /// here too.
  double lambda_u = 1e3;

  /// The input that R pulls towards.
  Values u_setpoint = 0.0;
  /// The hard lower bound on the inputs. Controller::step() keeps it even when a solve fails.
  Values u_min = -kInfinity;
  /// The hard upper bound on the inputs. Controller::step() keeps it even when a solve fails.
  Values u_max = kInfinity;
  /// The hard lower bound on an input's change in one sample. If the last input is too far outside
  /// u_min and u_max to return within the rate limits, u_min and u_max take priority.
  Values du_min = -kInfinity;
  /// The hard upper bound on an input's change in one sample.
  Values du_max = kInfinity;
  /// The lower bound on the predicted outputs.
  Values y_min = -kInfinity;
  /// The upper bound on the predicted outputs.
  Values y_max = kInfinity;
  /// The cost of violating y_min or y_max, per unit and sample, which must be above 0. A finite
  /// penalty makes them soft constraints. Infinity makes them hard, and a disturbance can then make
  /// a step infeasible.
  Values y_penalty = kInfinity;

  /// The gain of the load estimate of ControllerOptions::offset_free, from 0 to 1. The estimate
  /// takes up this fraction of each prediction error. A larger gain rejects a load sooner, and
  /// passes on more noise.
  double offset_gain = 0.1;
  /// The weight on the squared distance of each sample in ControllerOptions::terminal_window from
  /// the plan's last sample, at least 0. Infinity makes the plan end at rest.
  double terminal_weight = kInfinity;
  /// The price of a unit of each input, for ControllerOptions::bounded_target. Only the ratios of
  /// the prices matter. Among the steady states that meet the bounds and the set points, the
  /// controller aims for the cheapest. A negative price pushes an input up.
  Values u_cost = 0.0;
  /// For each output, the number of samples at the start of the plan in which y_min and y_max do
  /// not apply. The inputs can hardly move an output within its dead time, and they swing widely if
  /// a bound requires them to. The plan's last sample is always bounded.
  Values limit_delay = 0.0;

  /// A factor on Q for each sample of the plan, finite and at least 0.
  Values stage_weights = 1.0;
  /// A factor on lambda_u for each input, at least 0. With a factor of 0 that input's past need not
  /// match, even if the penalty is infinite.
  Values u_past_weights = 1.0;
  /// A factor on lambda_y for each output, at least 0. With a factor of 0 that output's past need
  /// not match, even if the penalty is infinite.
  Values y_past_weights = 1.0;
  /// Further linear constraints on the plan. Changing their bounds is as cheap as changing any
  /// other bound, but new coefficients or stages make the controller rebuild its matrices.
  std::vector<Constraint> constraints{};
};

/// The norm in the penalties lambda_g, lambda_y and lambda_u.
enum class Norm {
  /// The sum of absolute values. The solution uses few columns of the data, and matches the past
  /// exactly once the penalties are large enough.
  l1,
  /// The sum of squares. A closed loop can then take Path::condensed, which is much faster.
  l2,
};

/// The way in which the controller predicts the outputs from the data. docs/comparison.md compares
/// the methods.
enum class Method {
  /// Gain-scheduled DeePC, with a Hankel matrix for each region and trend of the Schedule. With no
  /// schedule it is plain DeePC.
  deepc_gs,
  /// DeePC on one mosaic Hankel matrix. This method, `rokdeepc` and `koopman` use all the data at
  /// once, with the mean of the regions' tunings, so they have one region.
  deepc,
  /// Robust kernelised DeePC; see KernelOptions. It keeps u_min and u_max, refuses other bounds,
  /// and computes on the CPU whatever the back end.
  rokdeepc,
  /// MPC on a linear model that is fitted in a polynomial lifting; see KoopmanOptions.
  koopman,
  /// MPC on an ARX model of order t_ini, which predicts each output linearly from the past inputs
  /// and outputs. A model is fitted by least squares to each region and trend of the Schedule. The
  /// norm and its three penalties have no effect, and the data need only windows of t_ini + 1
  /// samples, however long the horizon. design() usually returns this method.
  arx,
};

/// The kernel function of RoKDeePC, which measures the similarity of two windows a and b.
enum class Kernel {
  /// The Gaussian kernel, exp(−‖a − b‖² / width).
  gaussian,
  /// The exponential kernel, exp(aᵀb / width).
  exponential,
  /// The polynomial kernel, (aᵀb / width + 1)⁵.
  polynomial,
};

/// The options of Method::rokdeepc. The data are standardised first, so these options have no
/// units. Every number must be finite and above 0.
struct KernelOptions {
  /// The kernel function.
  Kernel kernel = Kernel::gaussian;
  /// The width of the kernel. A wider kernel gives a predictor that is closer to linear.
  double width = 30;
  /// The rank of the Nyström approximation to the kernel matrix, up to 10,000. The cost of the
  /// set-up is cubic in the rank, and the cost of each gradient step is quadratic.
  int rank = 600;
  /// The ridge that is added to the kernel matrix.
  double gamma = 0.02;
  /// The penalty on the misfit of the kernel vector. This penalty and `lambda_g` replace the three
  /// penalties of the Tuning, and are relative to a tracking cost of 0.01 per sample.
  double lambda_k = 1000;
  /// The penalty on g.
  double lambda_g = 0.005;
  /// The number of gradient steps in each sample of a closed loop, which start from the last plan.
  int iterations = 20;
};

/// The options of Method::koopman. The state consists of the latest outputs and `delays` earlier
/// samples. The lifted state holds the constant 1, the state's powers up to `degree` and, from
/// degree 2, its pairwise products. It may have at most 3,000 entries.
struct KoopmanOptions {
  /// The highest power in the lifted state, from 1 to 10. Degree 1 gives an affine model.
  int degree = 3;
  /// The number of earlier samples in the state, which must be below t_ini. A plant needs some if
  /// its outputs are not its whole state.
  int delays = 0;
  /// The ridge penalty of the least-squares fit, per sample. Raise it if the model is unstable.
  double ridge = 0;
};

/// The options of a Controller, apart from its schedule. Only `tuning` can change after the
/// controller is built.
struct ControllerOptions {
  /// The length of the past window in samples, which must be set. The window takes the place of the
  /// plant's state, so it must cover the plant's order and any dead time.
  int t_ini = 0;
  /// The length of the plan in samples, which must be set. The sum of t_ini and horizon may be at
  /// most 10,000.
  int horizon = 0;
  /// The norm in the penalties lambda_g, lambda_y and lambda_u.
  Norm norm = Norm::l1;
  /// The weights and bounds of every region that has no tuning of its own.
  Tuning tuning{};
  /// The outputs that are taken relative to their latest value, in the data and in each step. This
  /// suits an integrating output such as a heading, because its data then apply at any level.
  std::vector<int> relative_outputs{};
  /// The largest number of windows in each Hankel matrix, which are chosen at even spacing. With 0,
  /// all the windows are kept. The time of an ℓ1 step grows with their number.
  int max_columns = 0;
  /// The settings of the solver.
  SolverSettings solver{};
  /// The control method.
  Method method = Method::deepc_gs;
  /// The options that only Method::rokdeepc reads.
  KernelOptions kernel{};
  /// The options that only Method::koopman reads.
  KoopmanOptions koopman{};

  // The remaining options are for DeePC and ARX MPC, with or without a schedule. The other methods
  // refuse them.

  /// Whether to centre each channel on its mean in the data, divide it by its standard deviation,
  /// and add the constraint Σg = 1. Weights and penalties then have no units. Bounds, set points
  /// and results stay in your units.
  bool standardise = false;
  /// The form of the penalty on g, which keeps the plan from exploiting noise in the data.
  Regulariser regulariser = Regulariser::plain;
  /// The ridge penalty of the one-step ARX predictor, above 0. It equals the variance of a noise
  /// that the predictor should tolerate on every standardised channel.
  double predictor_ridge = 1e-9;
  /// Whether to track without a steady-state offset. The controller estimates a constant
  /// disturbance, called the load, from its prediction errors. It then plans around the steady
  /// state that meets the reference under that load. R pulls towards the input of this steady
  /// state, and u_setpoint only chooses among several such states.
  bool offset_free = false;
  /// The number of samples before the plan's last one that Tuning::terminal_weight pulls towards
  /// that last sample, so that the plan ends in a steady state of its own choice. It must be below
  /// the horizon, and 0 turns the terminal cost off.
  int terminal_window = 0;
  /// The columns of u that are measured disturbances. The plan follows their forecast, and their
  /// weights and bounds are ignored.
  std::vector<int> measured_inputs{};
  /// The largest number of columns in each Hankel matrix of a loop that learns online, or 0 for no
  /// learning. The loop's own windows join the data, and the oldest windows are dropped.
  int online_columns = 0;
  /// The number of samples between two rebuilds of the program from the online data.
  int online_interval = 10;
  /// The excitation that a window needs to join the online data. Some input must vary within the
  /// window by this fraction of its usual variation in the log.
  double online_threshold = 0.25;
  /// For each input, the whole number of samples that pass before it acts on any output. Each must
  /// be below t_ini. The one-step predictor skips these samples, and its order is t_ini minus the
  /// longest dead time.
  Values dead_time = 0.0;

  // The next four options act on closed loops, and not on Controller::solve().

  /// Whether to replace bad measurements. A prediction replaces a reading that is missing, stuck or
  /// an outlier, and the commanded input replaces a reported input that cannot be true. A jump that
  /// persists is accepted.
  bool estimator = false;
  /// For each output, the number of samples over which a noise filter averages the readings, or 0
  /// for no filter. The filter follows the one-step predictor, so it adds no lag to the effect of
  /// the inputs. It also fills in missing readings, and it estimates the loads of these outputs in
  /// place of Tuning::offset_gain.
  Values filter_time = 0.0;
  /// Whether an `offset_free` loop starts with a bumpless transfer. Its load estimate then starts
  /// at the value that explains the first sample, so a plant that rests on its set point stays
  /// there.
  bool bumpless = false;
  /// Whether an `offset_free` loop aims for a steady state that lies within the bounds. The bounds
  /// of the outputs have the highest priority, then the set points, and then Tuning::u_cost or the
  /// distance from u_setpoint.
  bool bounded_target = false;

  // The last two options are for DeePC with Regulariser::plain. Steps that use them are always
  // solved exactly.

  /// The number of columns that each step uses (Select-DPC), or 0 for all. A step takes the columns
  /// that are nearest to its past window and the last plan. The number must be at least inputs ·
  /// (t_ini + horizon) + t_ini.
  int select_columns = 0;
  /// A factor on lambda_g for each column of the Hankel matrices, at least 0. The columns are
  /// ordered by region, and then by trend. Infinity removes a column.
  Values column_weights = 1.0;
};

/// A scheduling signal, which is one coordinate of the operating point.
struct Signal {
  /// The column that holds the signal. It is a column of y, unless `external` or `input` is set.
  int index = 0;
  /// Whether `index` is a column of the external signals that records, queries and steps supply.
  bool external = false;
  /// Whether `index` is a column of u. The signal is then the input that was applied last.
  bool input = false;
};

/// A box in the space of the scheduling signals, which owns the data that lie in it. The boundary
/// between two overlapping regions is the middle of the overlap. A point outside every region
/// belongs to the nearest one. Nested regions are refused.
struct Region {
  /// The lower limit of each scheduling signal. A face that two regions share belongs to the upper
  /// region.
  Values lower = -kInfinity;
  /// The upper limit of each scheduling signal.
  Values upper = kInfinity;
  /// The region's own tuning, which replaces the whole of ControllerOptions::tuning.
  std::optional<Tuning> tuning{};
  /// The slope, per second, beyond which Schedule::trend_output counts as rising or falling in this
  /// region.
  double trend_threshold = 0;
};

/// The rules by which a gain-scheduled controller switches between local data sets. A schedule with
/// no regions acts as one region that holds all the data.
struct Schedule {
  /// The scheduling signals, which are needed if there are several regions.
  std::vector<Signal> signals{};
  /// The regions, which are numbered from 0 in this order.
  std::vector<Region> regions{};

  /// For each signal, the distance by which it must pass a boundary to cause a switch. Set this
  /// above the signal's noise. The loop switches to the region that contains the signals, even if
  /// that region is not a neighbour.
  Values hysteresis = 0.0;
  /// For each signal, the half-width of a band around each boundary. Within the band, the weights
  /// and penalties pass smoothly from one region's values to the other's. Bounds are never blended.
  Values band = 0.0;

  /// The time between steps, in seconds. It converts `blend_time`, `reverse_dwell` and the trend's
  /// slope to samples.
  double sample_time = 1;
  /// The time in seconds over which the input passes from the old region's plan to the new
  /// region's. Both regions are solved during this time.
  double blend_time = 0;
  /// The time in seconds for which the signals must be back in the old region to reverse a switch
  /// in progress. The blend then runs backwards from the point that it has reached.
  double reverse_dwell = 0;

  /// The output whose slope over the past window divides each region's data into three slices; see
  /// Trend. It needs a t_ini of at least 2, and data for every slice.
  std::optional<int> trend_output{};
  /// The hysteresis h of the trend, from 0 to 1. A trend begins when the slope passes (1 + h) times
  /// the threshold, and ends when it falls below (1 − h) times the threshold.
  double trend_hysteresis = 0.2;
};

}  // namespace deepcgs
