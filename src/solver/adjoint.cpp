#include "src/solver/adjoint.hpp"

#include "kernels/solver/coordinate.hpp"

namespace deepcgs::detail {
namespace {

/// A direction counts as flat if its curvature is below this fraction of the typical curvature.
constexpr double kFlatCurvature = 1e-5;

/// A bound is clearly active if its barrier is stiffer than the typical curvature by this factor,
/// and clearly inactive if the barrier is softer by this factor. Only in between does the solver's
/// last predictor step decide, since that step may be no more than rounding error.
constexpr double kClearStiffness = 1e7;

/// Returns the reciprocal of the geometric mean of the curvatures, in equilibrated units.
double curvature_scale(const Shape& shape, const MatrixView& matrix, const Problem& problem) {
  double exponents = 0;
  double count = 0;
  for (int i = 0; i < shape.rows + matrix.columns; ++i) {
    double curvature = matrix.scale[i] * matrix.scale[i] * problem.diagonal()[i];
    if (shape.dense_p && i >= shape.rows)
      curvature += matrix.p[(i - shape.rows) * Offset{padded(shape.columns) + 1}];
    if (!(curvature > 0) || problem.lower()[i] == problem.upper()[i]) continue;
    exponents += std::ilogb(curvature);
    count += 1;
  }
  return 1 /
         nearest_power_of_two(clamped(std::exp2(exponents / larger(count, 1.0)), 1 / kVast, kVast));
}

/// Returns the stiffness (the curvature) of a bound's barrier at an interior-point optimum.
double stiffness_of(const Penalty& penalty, double x, double multiplier) {
  double margin = penalty.weight - std::abs(multiplier);
  if (!penalty.pinned()) margin = smaller(margin, std::abs(multiplier));
  if (!(margin > 0)) return 0;
  const double bound = penalty.bound_for(multiplier);
  const double distance = multiplier > 0 ? bound - x : x - bound;
  return distance > 0 || penalty.soft() ? margin / std::abs(distance) : kInfinity;
}

}  // namespace

AdjointBatch::AdjointBatch(const MatrixSet& matrices, int count)
    : matrices_(&matrices),
      jobs_(count),
      problems_(count * shape().problem_size()),
      solutions_(count * shape().solution_size()),
      outcomes_(count),
      contacts_(count * shape().stride()) {}

void AdjointBatch::pose(int k, int matrix, const double* x, const double* multiplier,
                        const char* held, const double* seed) {
  jobs_[k] = {.matrix = matrix, .state = k, .linear = true};
  const MatrixView own = (*matrices_)[matrix].view();
  const Problem posed = problem(k);
  const double cost_scale = posed.constant() = curvature_scale(shape(), own, posed);
  for (int i = 0; i < shape().rows + own.columns; ++i) {
    const Penalty penalty(posed, i);
    const double stiffness =
        stiffness_of(penalty, x[i], multiplier[i]) * cost_scale * own.scale[i] * own.scale[i];
    const bool holds =
        stiffness > kClearStiffness || (stiffness > 1 / kClearStiffness && held[i] != 0);
    const int beyond = x[i] > penalty.upper ? 1 : x[i] < penalty.lower ? -1 : 0;
    contact(k, i) = {static_cast<signed char>(holds || !penalty.soft() ? 0 : beyond),
                     multiplier[i] > 0};
    posed.linear()[i] = seed[i];
    posed.lower()[i] = holds ? 0 : -kInfinity;
    posed.upper()[i] = holds ? 0 : kInfinity;
    posed.weight()[i] = kInfinity;
  }
}

void AdjointBatch::run(BatchSolver& solver) {
  solver.jobs().write(jobs_);
  solver.problems().write(problems_);
  solver.solve(static_cast<int>(jobs_.size()));
  solver.solutions().read(solutions_);
  solver.outcomes().read(outcomes_);
}

void AdjointBatch::solve(BatchSolver& solver) {
  run(solver);
  std::vector<int> failed;
  for (int k = 0; k < std::ssize(jobs_); ++k) {
    if (jobs_[k].matrix >= 0 && status(k) == Status::inaccurate)
      failed.push_back(k);
    else
      jobs_[k].matrix = -1;
  }
  if (!failed.empty()) solve_without_flat_directions(solver, failed);
}

// With a ridge ε, the adjoint v is −seed/ε along a flat direction. So seed + ε v has no component
// in the flat directions, and nearly equals the seed in all the others.
void AdjointBatch::solve_without_flat_directions(BatchSolver& solver,
                                                 const std::vector<int>& failed) {
  const auto for_each_column = [&](const auto& work) {
    for (const int k : failed) {
      const MatrixView own = (*matrices_)[jobs_[k].matrix].view();
      for (int i = shape().rows; i < shape().rows + own.columns; ++i)
        work(k, i, kFlatCurvature / (problem(k).constant() * own.scale[i] * own.scale[i]));
    }
  };
  for_each_column([&](int k, int i, double ridge) { problem(k).diagonal()[i] += ridge; });
  run(solver);
  for_each_column(
      [&](int k, int i, double ridge) { problem(k).linear()[i] += ridge * adjoint(k).x()[i]; });
  run(solver);
  for (const int k : failed)
    outcomes_[k].status =
        status(k) == Status::solved ? Status::inaccurate : Status::numerical_error;
}

}  // namespace deepcgs::detail
