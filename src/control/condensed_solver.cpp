#include <algorithm>

#include "kernels/cpu/triangular.hpp"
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
      solution_(std::size_t{2} * rows),
      factor_(AlignedArray::uninitialised(Offset{rows} * padded(rows))),
      compliance_starts_(rows) {
  active_.reserve(rows);
  beyond_.reserve(rows);
  moved_.reserve(rows);
  for (int k = 0; k < rows; ++k) factor_starts_.push_back(k * padded(rows));
}

void CondensedSolver::pose(const CondensedProgram& condensed, const ProgramView& program,
                           const Situation& now) {
  const Dimensions& d = program.d;
  double* next = std::copy_n(now.u_ini, d.t_ini * d.inputs, readings_.data());
  std::copy_n(now.reference, d.horizon * d.outputs,
              std::copy_n(now.y_ini, d.t_ini * d.outputs, next));
  const auto count = static_cast<int>(condensed.roles.size());
  std::fill_n(free_.data(), count, 0.0);
  dense_kernels().add_vectors(condensed.gain.data(), condensed.gain_starts.data(),
                              static_cast<int>(readings_.size()), readings_.data(), count,
                              free_.data());
  if (posed_for_ != &condensed) {
    forget();
    posed_for_ = &condensed;
    std::ranges::copy(condensed.lower, lower_.begin());
    std::ranges::copy(condensed.upper, upper_.begin());
  }
  for (const int row : condensed.moving) {
    const Formulation::Term term = Formulation(program, now).row_term(condensed.roles[row]);
    lower_[row] = term.lower;
    upper_[row] = term.upper;
  }
}

void CondensedSolver::forget() {
  std::ranges::fill(sides_, kFree);
  active_.clear();
  beyond_.clear();
  posed_for_ = nullptr;
}

void CondensedSolver::deactivate(int row) {
  const auto k = static_cast<int>(std::ranges::find(active_, row) - active_.begin());
  active_.erase(active_.begin() + k);
  const auto size = static_cast<int>(active_.size());
  const auto starts = factor_starts_.begin();
  std::rotate(starts + k, starts + k + 1, starts + size + 1);
  ListedColumns{factor_.data(), factor_starts_.data()}.restore_upper(k, size, solution_.data());
}

// False if the row depends on those that are active.
bool CondensedSolver::activate(const CondensedProgram& condensed, int row) {
  const ListedColumns factor{factor_.data(), factor_starts_.data()};
  const auto size = static_cast<int>(active_.size());
  const double* entries = &condensed.compliance[Offset{row} * condensed.stride];
  double* own = factor[size];
  for (int k = 0; k < size; ++k) own[k] = entries[active_[k]];
  factor.solve_upper_transposed(size, own);
  const double pivot = entries[row] - dense_kernels().dot(own, own, size);
  if (!(pivot > 1e-11 * entries[row])) return false;
  own[size] = std::sqrt(pivot);
  active_.push_back(row);
  return true;
}

// A row moves by one side, so it either leaves a bound or reaches one.
bool CondensedSolver::follow_moves(const CondensedProgram& condensed) {
  for (const int row : moved_) {
    if (at_bound(row)) continue;
    deactivate(row);
    if (sides_[row] != kFree) beyond_.push_back(row);
  }
  std::erase_if(beyond_, [&](int row) { return at_bound(row); });
  return std::ranges::all_of(moved_,
                             [&](int row) { return !at_bound(row) || activate(condensed, row); });
}

// Finds the multipliers that put the active rows on their bounds, and the rows that then follow.
void CondensedSolver::hold_active_rows(const CondensedProgram& condensed) {
  const auto count = static_cast<int>(condensed.roles.size());
  std::copy_n(free_.data(), count, z_.data());
  for (const int row : beyond_) {
    dense_kernels().add_scaled(
        sides_[row] == kAbove ? -condensed.weight[row] : condensed.weight[row],
        &condensed.compliance[Offset{row} * condensed.stride], z_.data(), count);
  }
  const auto size = static_cast<int>(active_.size());
  if (size == 0) return;
  for (int k = 0; k < size; ++k) {
    const int row = active_[k];
    solution_[k] = bound_of(row) - z_[row];
    compliance_starts_[k] = row * condensed.stride;
  }
  const ListedColumns factor{factor_.data(), factor_starts_.data()};
  factor.solve_upper_transposed(size, solution_.data());
  factor.solve_upper(size, solution_.data());
  for (int k = 0; k < size; ++k) multipliers_[active_[k]] = -solution_[k];
  dense_kernels().add_vectors(condensed.compliance.data(), compliance_starts_.data(), size,
                              solution_.data(), count, z_.data());
}

// Most rows are, with no need of a tolerance.
inline bool CondensedSolver::plainly_placed(const CondensedProgram& condensed, int row) const {
  const Side side = sides_[row];
  if (side == kFree) return z_[row] > lower_[row] && z_[row] < upper_[row];
  const double force = static_cast<int>(side) * multipliers_[row];
  return at_bound(row) && force > 0 && force < condensed.weight[row];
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
  for (int round = 0, idle = 0; round < 20 + count; ++round) {
    hold_active_rows(condensed);
    moved_.clear();
    int misplaced = 0;
    for (int row = 0; row < count; ++row) {
      if (plainly_placed(condensed, row)) continue;
      const Side side = better_side(condensed, row, tolerance(row));
      if (side == sides_[row]) continue;
      if (misplaced++ > 0 && idle >= kBlockRounds) continue;
      sides_[row] = side;
      moved_.push_back(row);
    }
    idle = misplaced < fewest ? 0 : idle + 1;
    fewest = std::min(fewest, misplaced);
    if (!follow_moves(condensed)) break;
    if (misplaced > 0) continue;
    const auto held = [&](int row) {
      return std::abs(z_[row] - bound_of(row)) <= 10 * tolerance(row);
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
