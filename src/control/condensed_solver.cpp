#include <algorithm>

#include "kernels/cpu/dense.hpp"
#include "src/control/condensed.hpp"

namespace deepcgs::detail {
namespace {

/// Moving every misplaced row at once usually settles in a round or two, but it can cycle. After
/// this many rounds without gain, one row moves at a time, by Murty's rule.
constexpr int kBlockRounds = 3;

}  // namespace

CondensedSolver::CondensedSolver(const Dimensions& d, int rows)
    : sides_(rows, kFree),
      readings_(d.t_ini * (d.inputs + d.outputs) + d.horizon * d.outputs + 1, 1),
      free_(rows),
      z_(rows),
      multipliers_(rows),
      lower_(rows),
      upper_(rows),
      solution_(rows),
      factor_(AlignedArray::uninitialised(Offset{rows} * (rows + 1) / 2)) {
  active_.reserve(rows);
  factored_.reserve(rows);
}

void CondensedSolver::pose(const CondensedProgram& condensed, const ProgramView& program,
                           const Situation& now) {
  const Dimensions& d = program.d;
  double* next = std::copy_n(now.u_ini, d.t_ini * d.inputs, readings_.data());
  std::copy_n(now.reference, d.horizon * d.outputs,
              std::copy_n(now.y_ini, d.t_ini * d.outputs, next));
  dense_kernels().multiply(condensed.gain.data(), condensed.stride,
                           static_cast<int>(condensed.roles.size()),
                           static_cast<int>(readings_.size()), readings_.data(), free_.data());
  std::ranges::copy(condensed.lower, lower_.begin());
  std::ranges::copy(condensed.upper, upper_.begin());
  for (const int row : condensed.moving) {
    const Formulation::Term term = Formulation(program, now).row_term(condensed.roles[row]);
    lower_[row] = term.lower;
    upper_[row] = term.upper;
  }
  if (factored_for_ != &condensed) forget();
  factored_for_ = &condensed;
}

void CondensedSolver::forget() {
  std::ranges::fill(sides_, kFree);
  factored_.clear();
}

// Finds the multipliers that put the active rows on their bounds, and the rows that then follow.
bool CondensedSolver::hold_active_rows(const CondensedProgram& condensed) {
  const auto count = static_cast<int>(condensed.roles.size());
  const auto column = [&](int row) {
    return &condensed.compliance[Offset{row} * condensed.stride];
  };
  const auto factor_row = [&](Offset k) { return &factor_[k * (k + 1) / 2]; };
  std::copy_n(free_.data(), count, z_.data());
  active_.clear();
  for (int row = 0; row < count; ++row) {
    const Side side = sides_[row];
    if (side == kFree) continue;
    if (side == kAtLower || side == kAtUpper)
      active_.push_back(row);
    else
      dense_kernels().add_scaled(side == kAbove ? -condensed.weight[row] : condensed.weight[row],
                                 column(row), z_.data(), count);
  }
  const auto size = static_cast<int>(active_.size());
  factored_.erase(
      std::mismatch(factored_.begin(), factored_.end(), active_.begin(), active_.end()).first,
      factored_.end());
  // Cholesky by rows, with the diagonal held as its inverse.
  for (auto k = static_cast<int>(factored_.size()); k < size; ++k) {
    const double* entries = column(active_[k]);
    double* own = factor_row(k);
    double pivot = entries[active_[k]];
    for (int j = 0; j < k; ++j) {
      const double* other = factor_row(j);
      own[j] = (entries[active_[j]] - dense_kernels().dot(own, other, j)) * other[j];
      pivot -= own[j] * own[j];
    }
    if (!(pivot > 1e-11 * entries[active_[k]])) return false;
    own[k] = 1 / std::sqrt(pivot);
    factored_.push_back(active_[k]);
  }
  for (int k = 0; k < size; ++k) {
    const int row = active_[k];
    const double excess = z_[row] - (sides_[row] == kAtUpper ? upper_ : lower_)[row];
    solution_[k] =
        (excess - dense_kernels().dot(factor_row(k), solution_.data(), k)) * factor_row(k)[k];
  }
  for (int k = size - 1; k >= 0; --k) {
    const double multiplier = multipliers_[active_[k]] = solution_[k] * factor_row(k)[k];
    dense_kernels().add_scaled(-multiplier, factor_row(k), solution_.data(), k);
    dense_kernels().add_scaled(-multiplier, column(active_[k]), z_.data(), count);
  }
  return true;
}

CondensedSolver::Side CondensedSolver::better_side(const CondensedProgram& condensed, int row,
                                                   double tolerance) const {
  const Side side = sides_[row];
  if (side == kFree)
    return z_[row] > upper_[row] + tolerance   ? kAtUpper
           : z_[row] < lower_[row] - tolerance ? kAtLower
                                               : kFree;
  if (side == kAbove) return z_[row] < upper_[row] - tolerance ? kAtUpper : side;
  if (side == kBelow) return z_[row] > lower_[row] + tolerance ? kAtLower : side;
  // A multiplier is judged by how far it moves its own row.
  const double force = static_cast<int>(side) * multipliers_[row];
  const double slack = tolerance / condensed.compliance[Offset{row} * (condensed.stride + 1)];
  return force < -slack                          ? kFree
         : force > condensed.weight[row] + slack ? static_cast<Side>(2 * side)
                                                 : side;
}

bool CondensedSolver::solve(const CondensedProgram& condensed, const ProgramView& program,
                            const Situation& now, const SolverSettings& settings) {
  pose(condensed, program, now);
  const auto count = static_cast<int>(condensed.roles.size());
  const auto tolerance = [&](int row) {
    return 0.1 * std::min(settings.eps_abs + settings.eps_rel * condensed.scale[row],
                          1e-8 * condensed.scale[row]);
  };
  int fewest = count + 1;
  for (int round = 0, idle = 0; round < 20 + count && hold_active_rows(condensed); ++round) {
    int misplaced = 0;
    for (int row = 0; row < count; ++row) {
      // Most rows are free and stay so, and a NaN fails this test too.
      if (sides_[row] == kFree && z_[row] > lower_[row] && z_[row] < upper_[row]) continue;
      const Side side = better_side(condensed, row, tolerance(row));
      if (side == sides_[row]) continue;
      if (misplaced++ == 0 || idle < kBlockRounds) sides_[row] = side;
    }
    idle = misplaced < fewest ? 0 : idle + 1;
    fewest = std::min(fewest, misplaced);
    if (misplaced > 0) continue;
    const auto held = [&](int row) {
      return std::abs(z_[row] - (sides_[row] == kAtUpper ? upper_ : lower_)[row]) <=
             10 * tolerance(row);
    };
    if (is_finite(dense_kernels().dot(z_.data(), z_.data(), count)) &&
        std::ranges::all_of(active_, held))
      return true;
    break;
  }
  forget();
  return false;
}

}  // namespace deepcgs::detail
