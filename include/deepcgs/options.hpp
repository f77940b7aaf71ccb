#pragma once

// What defines a controller: its program, its schedule and its solver.
//
// The Hankel matrices of the data are split into a past of t_ini samples (U_P, Y_P) and a future of
// `horizon` samples (U_F, Y_F). With u = U_F g and y = Y_F g, each step minimises over g
//
//   Σⱼ (yⱼ − rⱼ)ᵀQ (yⱼ − rⱼ) + (uⱼ − u_setpoint)ᵀR (uⱼ − u_setpoint) + ΔuⱼᵀS Δuⱼ
//       + lambda_g ‖g‖ + lambda_y ‖Y_P g − y_ini‖ + lambda_u ‖U_P g − u_ini‖
//
// within the bounds. By default everything is in the units of your data. Later releases add members
// only at the end of these structs, with defaults that keep today's behaviour. Channels count from
// 0.

#include <initializer_list>
#include <optional>
#include <vector>

#include "deepcgs/eigen.hpp"
#include "deepcgs/settings.hpp"

namespace deepcgs {

/// One number for every channel, or one for each. A weight may also be a full matrix.
///
///   tuning.u_max = 1.0;                        // Every input.
///   tuning.u_max = {1.0, 250.0};               // By input.
///   tuning.Q = Eigen::Matrix2d{{2, 1}, {1, 2}};
///
/// Its size is checked where it is used, against the channels of the data.
class Values {
 public:
  // NOLINTBEGIN(google-explicit-constructor): each form is a way to write the same thing
  Values(double value) : matrix_(Eigen::MatrixXd::Constant(1, 1, value)) {}
  Values(std::initializer_list<double> values)
      : matrix_(Eigen::VectorXd::Map(values.begin(), static_cast<Eigen::Index>(values.size()))) {}
  template <class Derived>
  Values(const Eigen::MatrixBase<Derived>& values) : matrix_(values) {}
  // NOLINTEND(google-explicit-constructor)

  /// As it was given: 1×1 for a number, and one column for a list.
  const Eigen::MatrixXd& matrix() const { return matrix_; }

 private:
  Eigen::MatrixXd matrix_;
};

/// A linear constraint on the plan. At each of its stages j it requires
///
///   low ≤ u·uⱼ + du·Δuⱼ + y·yⱼ + error·(yⱼ − rⱼ) ≤ high,
///
/// in the units of your data. Each list of coefficients has one for every channel, or is left at 0.
///
///   tuning.constraints = {{.u = {1, 1}, .high = 0.6},
///                         {.error = {1, 0}, .low = 0, .high = 0, .stages = {-1}}};
struct Constraint {
  Values u = 0.0;
  Values du = 0.0;
  Values y = 0.0;
  Values error = 0.0;
  /// One number, or one for each of its stages.
  Values low = -kInfinity;
  Values high = kInfinity;
  /// The samples of the plan at which it applies, from 0. A negative one counts from the end, and
  /// an empty list means all.
  std::vector<int> stages{};
  /// The cost per unit and stage by which the sum leaves its bounds, above 0. Infinity makes the
  /// constraint hard. Controller::step() keeps a hard one on inputs alone even when a solve fails.
  double penalty = kInfinity;
};

/// The weights and bounds of the program. They may differ by region and by query, and may change
/// between the steps of a loop.
struct Tuning {
  /// The weight on y − reference. This and the next two are symmetric and positive semidefinite.
  /// An output with no weight and no bound is left out of the program, which makes it cheaper.
  Values Q = 1.0;
  /// The weight on u − u_setpoint. It pulls the input away from what the reference needs, so it
  /// leaves an offset unless the set point is that input.
  Values R = 0.0;
  /// The weight on the change of u from one sample to the next, starting from the last row of
  /// u_ini. It calms the input without that offset.
  Values S = 0.0;

  /// The penalty on g, finite and at least 0. It keeps the plan from exploiting noise in the data.
  /// Too little gives erratic inputs, and too much gives sluggish tracking.
  double lambda_g = 1;
  /// The penalties on the mismatch of the past outputs and inputs, at least 0. They should be
  /// large enough that ignoring the past costs more than acting on it. Infinity allows no mismatch,
  /// which suits only data and measurements without noise.
  double lambda_y = 1e3;
  double lambda_u = 1e3;

  /// The input that R pulls towards.
  Values u_setpoint = 0.0;
  /// Hard bounds on the input. Controller::step() keeps them even when a solve fails.
  Values u_min = -kInfinity;
  Values u_max = kInfinity;
  /// Hard bounds on its change in one sample. Where the last input is so far outside u_min and
  /// u_max that these cannot reach them, u_min and u_max win.
  Values du_min = -kInfinity;
  Values du_max = kInfinity;
  /// Bounds on the predicted outputs.
  Values y_min = -kInfinity;
  Values y_max = kInfinity;
  /// The cost per unit and sample by which an output leaves those bounds, above 0. Infinity makes
  /// them hard, and a disturbance can then make a step infeasible.
  Values y_penalty = kInfinity;

  /// With ControllerOptions::offset_free: the share of each prediction error that the estimate of
  /// the load takes up, from 0 to 1. More rejects a load sooner, and passes on more noise.
  double offset_gain = 0.1;
  /// With ControllerOptions::terminal_window: the weight on each squared distance from the plan's
  /// last sample, at least 0. Infinity makes the plan end at rest.
  double terminal_weight = kInfinity;
  /// With ControllerOptions::bounded_target: a price for each unit of each input, of which only the
  /// ratios matter. The steady state minimises the total with whatever freedom its bounds and its
  /// set points leave. A negative price pushes an input up.
  Values u_cost = 0.0;
  /// By output: the first samples of the plan, in which y_min and y_max do not apply. The inputs
  /// can hardly move an output within its dead time, and they thrash if a bound asks them to. The
  /// plan's last sample is always bounded.
  Values limit_delay = 0.0;

  /// By sample of the plan: a factor on Q, finite and at least 0.
  Values stage_weights = 1.0;
  /// By channel: factors on lambda_u and lambda_y, at least 0. A factor of 0 frees that channel's
  /// past, even if the penalty is infinite.
  Values u_past_weights = 1.0;
  Values y_past_weights = 1.0;
  /// New bounds are as cheap to change as any others. New coefficients or stages need new matrices.
  std::vector<Constraint> constraints{};
};

/// The norm of the three penalties.
enum class Norm {
  /// The sum of absolute values. It picks few columns of the data, and matches the past exactly
  /// once its penalties are large enough.
  l1,
  /// The sum of squares. A closed loop on the CPU then takes Path::condensed, which is faster by
  /// orders of magnitude.
  l2,
};

/// How the data become a predictor. docs/comparison.md sets them against each other.
enum class Method {
  /// Gain-scheduled DeePC, with a Hankel matrix for each region and trend of the Schedule. With no
  /// schedule it is plain DeePC.
  deepc_gs,
  /// DeePC on one mosaic Hankel matrix. This and the next two use all the data at once, with the
  /// mean of the regions' tunings, and so have one region.
  deepc,
  /// Robust kernelised DeePC; see KernelOptions. It keeps u_min and u_max, refuses other bounds,
  /// and computes on the CPU whatever the back end.
  rokdeepc,
  /// MPC on a linear model that is fitted in a polynomial lifting; see KoopmanOptions.
  koopman,
  /// MPC on an ARX model of order t_ini, which is fitted by least squares to each region and trend
  /// of the Schedule. It predicts each output linearly from the past inputs and outputs. The three
  /// penalties and the norm play no part, and windows of t_ini + 1 samples are enough, however long
  /// the horizon. This is what design() gives by default.
  arx,
};

/// RoKDeePC's measure of how alike two windows a and b are.
enum class Kernel {
  gaussian,     ///< exp(−‖a − b‖² / width)
  exponential,  ///< exp(aᵀb / width)
  polynomial,   ///< (aᵀb / width + 1)⁵
};

/// For Method::rokdeepc. The data are standardised first, so none of these has units. All are
/// finite and above 0.
struct KernelOptions {
  Kernel kernel = Kernel::gaussian;
  /// A wider kernel gives a predictor that is closer to linear.
  double width = 30;
  /// The rank of the Nyström approximation to the kernel matrix, up to 10,000. The set-up is cubic
  /// in it, and each gradient step quadratic.
  int rank = 600;
  /// The ridge that is added to the kernel matrix.
  double gamma = 0.02;
  /// The penalties on the misfit of the kernel vector, and on g. They are relative to a tracking
  /// cost of 0.01 a sample, and take the place of the Tuning's three.
  double lambda_k = 1000;
  double lambda_g = 0.005;
  /// The gradient steps in each sample of a closed loop, starting from the last plan.
  int iterations = 20;
};

/// For Method::koopman. The state is the latest outputs and `delays` earlier samples. It is lifted
/// to 1, its powers up to `degree`, and from degree 2 its pairwise products: at most 3,000 in all.
struct KoopmanOptions {
  /// From 1, which gives an affine model, to 10.
  int degree = 3;
  /// Below t_ini. A plant needs some if its outputs are not its whole state.
  int delays = 0;
  /// The penalty in the least-squares fit, for each sample. Raise it if the model is unstable.
  double ridge = 0;
};

/// All that a Controller takes beside its data and its schedule. Only `tuning` can change later.
struct ControllerOptions {
  /// The samples in the past window, which must be set. It stands in for the plant's state, so it
  /// must cover the plant's order and any dead time.
  int t_ini = 0;
  /// The samples in the plan, which must be set. Together with t_ini it is at most 10,000.
  int horizon = 0;
  Norm norm = Norm::l1;
  /// For every region that has none of its own.
  Tuning tuning{};
  /// Outputs that are taken relative to their latest value, in the data and in each step. That
  /// suits an integrator such as a heading, whose data then serve at any level.
  std::vector<int> relative_outputs{};
  /// Keep at most this many evenly spaced windows in each Hankel matrix; 0 keeps all. The time of
  /// an ℓ1 step grows with their number.
  int max_columns = 0;
  SolverSettings solver{};
  Method method = Method::deepc_gs;
  /// Each is read only by its own method.
  KernelOptions kernel{};
  KoopmanOptions koopman{};

  // The rest is for DeePC and ARX MPC, with or without a schedule. The other methods refuse it.

  /// Centre each channel on its mean in the data, divide it by its standard deviation, and add the
  /// constraint Σg = 1. Weights and penalties then have no units. Bounds, set points and results
  /// keep yours.
  bool standardise = false;
  Regulariser regulariser = Regulariser::plain;
  /// The ridge of the one-step predictor: the variance of a noise that it should bear on every
  /// standardised channel. It is above 0.
  double predictor_ridge = 1e-9;
  /// Estimate a constant load from the predictor's errors, and plan about the steady state that
  /// meets the reference under it. R then pulls towards that state's input, and u_setpoint only
  /// chooses among several such states.
  bool offset_free = false;
  /// The samples before the plan's last that Tuning::terminal_weight pulls towards it, so that the
  /// plan ends in a steady state of its own choice. It is below the horizon; 0 for none.
  int terminal_window = 0;
  /// Columns of u that are measured disturbances. The plan follows their forecast, and their
  /// weights and bounds play no part.
  std::vector<int> measured_inputs{};
  /// Above 0, a closed loop learns: its own windows join the data, and the oldest leave to keep
  /// each Hankel matrix within this many columns.
  int online_columns = 0;
  /// The samples between two rebuilds of the program from those data.
  int online_interval = 10;
  /// A window joins only if some input varies in it by this fraction of what is usual in the log.
  double online_threshold = 0.25;
  /// By input: the whole samples that pass before it acts on any output. Each is below t_ini. The
  /// one-step predictor skips them, and its order is t_ini less the longest.
  Values dead_time = 0.0;

  // These four act on closed loops, and not on Controller::solve().

  /// Put a prediction in the place of a reading that is missing, wild or stuck, and the commanded
  /// input in the place of a report that cannot be true. A lasting jump is followed.
  bool estimator = false;
  /// By output: the samples over which a noise filter averages its readings, or 0 for none. The
  /// filter follows the one-step predictor, so it adds no lag to what the inputs do. It bridges
  /// missing readings, and estimates these outputs' loads in place of Tuning::offset_gain.
  Values filter_time = 0.0;
  /// With offset_free: start from the load that explains the first sample, so that a plant which
  /// rests on its set point stays there.
  bool bumpless = false;
  /// With offset_free: aim for a steady state within the bounds. The outputs' bounds come first,
  /// then the set points, and then Tuning::u_cost or the distance from u_setpoint.
  bool bounded_target = false;

  // These two are for DeePC with Regulariser::plain. Their steps are always solved exactly.

  /// Above 0, each step uses only this many columns: those nearest to the past window and the last
  /// plan (Select-DPC). It is at least inputs · (t_ini + horizon) + t_ini.
  int select_columns = 0;
  /// By column of the Hankel matrices, in the order of the regions and then of the trends: a factor
  /// on lambda_g, at least 0. Infinity removes the column.
  Values column_weights = 1.0;
};

/// A scheduling signal: one coordinate of the operating point.
struct Signal {
  /// A column of y, or else of the external signals that records, queries and steps bring.
  int index = 0;
  bool external = false;
  /// `index` is a column of u instead, and the signal is the input last applied.
  bool input = false;
};

/// A box in the scheduling signals, with the data that lie in it. Two that overlap meet in the
/// middle of the overlap, and outside all of them the nearest serves. Nested ones are refused.
struct Region {
  /// By scheduling signal. A face that two regions share belongs to the upper one.
  Values lower = -kInfinity;
  Values upper = kInfinity;
  /// In place of ControllerOptions::tuning, whole.
  std::optional<Tuning> tuning{};
  /// The slope, per second, beyond which Schedule::trend_output is rising or falling here.
  double trend_threshold = 0;
};

/// When a controller switches between local data sets, and how gently. With no regions, there is
/// one that holds everything.
struct Schedule {
  /// Needed if there are several regions.
  std::vector<Signal> signals{};
  std::vector<Region> regions{};

  /// By signal: how far past a boundary it must go to cause a switch. Set it above the signal's
  /// noise. The target is the region that holds the signals, neighbour or not.
  Values hysteresis = 0.0;
  /// By signal: within this distance of a boundary, the weights and penalties pass smoothly from
  /// one region's to the other's. Bounds never blend.
  Values band = 0.0;

  /// The seconds between steps. The two times below and the trend's slope are measured by it.
  double sample_time = 1;
  /// The seconds over which the input passes from the old region's to the new one's. Both are
  /// solved meanwhile.
  double blend_time = 0;
  /// If the signals are back in the old region for this many seconds during a blend, it runs back
  /// from where it stands.
  double reverse_dwell = 0;

  /// The output whose slope over the past window splits each region's data into three slices; see
  /// Trend. It needs t_ini of at least 2, and data for every slice.
  std::optional<int> trend_output{};
  /// From 0 to 1. A trend begins at 1 + this times the threshold, and ends at 1 − this times it.
  double trend_hysteresis = 0.2;
};

}  // namespace deepcgs
