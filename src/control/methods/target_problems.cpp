// The goals of a steady-state target have priorities, which are enforced by weights that are orders
// of magnitude apart. All the weights apply to standardised channels, and are relative to the
// heaviest set point. They are no further apart than necessary, since the solve has to cancel their
// products.

#include "src/control/methods/target_problems.hpp"

namespace deepcgs::detail {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// The cost of each unit by which the least important output bound is violated. The most important
/// bound costs up to kPriorityRange times as much.
constexpr double kLimitWeight = 100;
constexpr double kPriorityRange = 100;
/// The weights on the squared distances of the inputs and of the untracked outputs.
constexpr double kInputWeight = 1e-6;
constexpr double kUntrackedWeight = 1e-9;
/// The weight on the most expensive input. It balances kInputWeight at a distance of 30 standard
/// deviations.
constexpr double kPriceWeight = 30 * kInputWeight;
/// No direction of Q or of R counts for less than these fractions of their largest entry.
constexpr double kLightestSetPoint = 1e-3;
constexpr double kLightestInput = 1e-2;
constexpr double kLeastTolerance = 1e-7;

/// Returns an F for which F Fᵀ is the inverse of the weight, after the weight is scaled to entries
/// of at most 1 and `lightest` is added to its diagonal.
MatrixXd freedom_of(const MatrixXd& weight, double lightest) {
  MatrixXd identity = MatrixXd::Identity(weight.rows(), weight.rows());
  if (weight.isZero(0)) return identity;
  return solve_lower_transposed(cholesky_factor(weight / weight.maxCoeff() + lightest * identity),
                                identity);
}

/// Returns the weight on each row's bounds. `penalties` holds each row's cost for one standard
/// deviation beyond its bounds, or 0 for a row with no bounds.
VectorXd limit_weights(Eigen::ArrayXd penalties) {
  const double finite = penalties.isFinite().select(penalties, 0).maxCoeff();
  penalties = penalties.min(finite > 0 ? kPriorityRange * finite : 1);
  const Eigen::ArrayXd ratios =
      (penalties / (penalties > 0).select(penalties, kInfinity).minCoeff()).max(1);
  const double range = std::max(ratios.maxCoeff(), kPriorityRange);
  return kLimitWeight * ratios.pow(std::log(kPriorityRange) / std::log(range));
}

/// One of the user's constraints, applied to a steady state. There no input changes, and the bounds
/// of every stage apply. The row acts on the standardised channels, and has unit length.
struct SteadyConstraint {
  VectorXd row;
  double lower = -kInfinity;
  double upper = kInfinity;
  double length = 0;  ///< The row's length before normalisation, in the constraint's units.
  bool on_inputs_alone = true;

  /// A constraint on tracking errors gets no bounds, since errors are measured from the steady
  /// state itself.
  SteadyConstraint(const Dimensions& d, const LocalModel& local, const double* own)
      : row(VectorXd::Zero(d.inputs + d.outputs)) {
    const ConstraintLayout in(d);
    if (!VectorXd::Map(own + in.error, d.outputs).isZero(0)) return;
    double centre = 0;
    for (int k = 0; k < row.size(); ++k) {
      const double coefficient = own[k < d.inputs ? in.u + k : in.y + k - d.inputs];
      row[k] = coefficient * local.deviation(k);
      centre += coefficient * local.mean(k);
    }
    length = row.norm();
    const double low = VectorXd::Map(own + in.low, d.horizon).maxCoeff();
    const double high = VectorXd::Map(own + in.high, d.horizon).minCoeff();
    if (length == 0 || low > high) return;
    row /= length;
    lower = (low - centre) / length;
    upper = (high - centre) / length;
    on_inputs_alone = row.tail(d.outputs).isZero(0);
  }
};

/// Returns the target problem of one slice, in the layout of TargetLayout.
VectorXd target_problem(const ControllerModel& model, int matrix, const double* tuning) {
  const int m = model.d.inputs;
  const int p = model.d.outputs;
  const TuningLayout in(model.d);
  const TargetLayout at(model.d);
  const LocalModel local(model, matrix);
  VectorXd problem = VectorXd::Zero(at.size);
  MatrixXd excess(p, m + p);
  MatrixXd freedom = MatrixXd::Zero(m + p, m + p);
  VectorXd sizes(m + p);  // Each channel's standard deviation, in the units of the weights.
  VectorXd prices = VectorXd::Zero(m + p);
  // The penalties of the rows that follow the inputs.
  VectorXd penalties = VectorXd::Zero(at.rows - m);
  std::vector<int> set;
  std::vector<int> tracked;
  for (int k = 0; k < m + p; ++k) {
    const int c = k < m ? k : k - m;
    for (int output = 0; output < p; ++output) excess(output, k) = local.excess(output, k);
    sizes[k] = local.deviation(k) / local.unit(k);
    problem[at.inverse_deviation + k] = 1 / local.deviation(k);
    const bool measured = k < m && model.measured[c] != 0;
    const double lower = measured ? -kInfinity : tuning[(k < m ? in.u_min : in.y_min) + c];
    const double upper = measured ? kInfinity : tuning[(k < m ? in.u_max : in.y_max) + c];
    problem[at.lower + k] = local.standard(lower, k);
    problem[at.upper + k] = local.standard(upper, k);
    if (k < m && !measured) {
      set.push_back(k);
      prices[k] = tuning[in.u_cost + c] * local.deviation(k);
    }
    if (k < m) continue;
    if (model.tracked[c] != 0) tracked.push_back(k);
    freedom(k, k) = 1 / std::sqrt(kUntrackedWeight);
    if (is_finite(lower) || is_finite(upper)) penalties[c] = tuning[in.y_penalty + c] * sizes[k];
  }
  MatrixXd weights = MatrixXd::Zero(m + p, m + p);
  weights.topLeftCorner(m, m) = MatrixXd::Map(tuning + in.R, m, m);
  weights.bottomRightCorner(p, p) = MatrixXd::Map(tuning + in.Q, p, p);
  weights = sizes.asDiagonal() * weights * sizes.asDiagonal();
  problem.segment(at.price_factor, m + p) =
      2 * weights.bottomRightCorner(p, p).maxCoeff() * sizes.cwiseInverse();
  problem[at.spare] = static_cast<double>(std::ssize(set) - std::ssize(tracked));
  freedom(set, set) = freedom_of(weights(set, set), kLightestInput) / std::sqrt(kInputWeight);
  freedom(tracked, tracked) = freedom_of(weights(tracked, tracked), kLightestSetPoint);

  MatrixXd rows = MatrixXd::Identity(at.rows, m + p);
  std::vector<int> hard;
  for (int row = m + p; row < at.rows; ++row) {
    const double* own = tuning + in.constraint(row - m - p);
    const double penalty = own[in.in_constraint.penalty];
    const SteadyConstraint constraint(model.d, local, own);
    rows.row(row) = constraint.row;
    problem[at.lower + row] = constraint.lower;
    problem[at.upper + row] = constraint.upper;
    if (constraint.on_inputs_alone && !is_finite(penalty))
      hard.push_back(row);
    else if (is_finite(constraint.lower) || is_finite(constraint.upper))
      penalties[row - m] = penalty * constraint.length;
  }
  MatrixXd::Map(&problem[at.coefficients], model.d.constraints, m + p) =
      rows.bottomRows(model.d.constraints);

  const MatrixXd nearest = product(rows, nearest_steady_state(excess, freedom));
  const MatrixXd compliance = gram_of(product(nearest.leftCols(m + p), freedom));
  auto gain = MatrixXd::Map(&problem[at.gain], at.rows, at.wishes);
  gain.leftCols(nearest.cols()) = nearest;
  if (const double dearest = prices.cwiseAbs().maxCoeff(); dearest > 0) {
    gain.rightCols<1>() = product(compliance.leftCols(m + p), -kPriceWeight / dearest * prices);
    problem[at.priced] = 1;
  }
  problem.segment(at.compliance, compliance.size()) = compliance.reshaped();
  problem.segment(at.inverse_norms, at.rows) = compliance.diagonal().unaryExpr(&inverse_norm);
  const VectorXd limits = limit_weights(penalties);
  problem.segment(at.weight, at.rows) << VectorXd::Constant(m, kInfinity), limits;
  for (const int row : hard) problem[at.weight + row] = kInfinity;
  // The multiplier of a violated soft bound equals its whole weight, so the tolerance must cover
  // the rounding error of that term.
  const VectorXd pushes = product(compliance.rightCols(at.rows - m).cwiseAbs(),
                                  (penalties.array() > 0).select(limits, 0));
  problem.segment(at.tolerance, at.rows) = (100 * kRounding * pushes).cwiseMax(kLeastTolerance);
  return problem;
}

}  // namespace

TargetProblems::TargetProblems(Memory& memory, const QpProgram& program, int loops)
    : memory_(&memory), program_(&program) {
  const Dimensions& d = program.dimensions();
  problem_of_ = {memory, static_cast<std::size_t>(loops) * d.regions * d.slices};
  aims_ = {memory, static_cast<std::size_t>(loops) * d.regions * Aim::size(d)};
}

BoundedTargets TargetProblems::set_tunings(std::span<const double> tunings,
                                           std::span<const int> banks) {
  const ControllerModel model = program_->model();
  const Dimensions& d = model.d;
  const Offset size = LoopTuning::size(d);
  const int each = d.regions * d.slices;
  std::vector<double> problems;
  std::vector<int> problem_of;
  int first = -each;
  for (Offset loop = 0; loop < std::ssize(tunings) / size; ++loop) {
    const double* own = &tunings[loop * size];
    const bool repeated =
        loop > 0 && banks[loop] == banks[loop - 1] && std::equal(own - size, own, own);
    first += repeated ? 0 : each;
    for (int slice = 0; slice < each; ++slice) {
      problem_of.push_back(first + slice);
      if (repeated) continue;
      std::ranges::copy(target_problem(model, banks[loop] * each + slice,
                                       LoopTuning{own, d}.region(slice / d.slices)),
                        std::back_inserter(problems));
    }
  }
  if (problems_.size() < problems.size()) problems_ = {*memory_, problems.size()};
  problems_.write(problems);
  problem_of_.write(problem_of);
  forget();
  return {problems_.data(), problem_of_.data(), aims_.data()};
}

}  // namespace deepcgs::detail
