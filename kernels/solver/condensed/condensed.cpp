#include <algorithm>

#include "kernels/dense/cpu/triangular.hpp"
#include "kernels/solver/condensed/condensed.hpp"

namespace deepcgs::detail {

CondensedSolver::CondensedSolver(int readings, int rows)
    : sides_(rows, RowSide::free),
      readings_(readings, 1),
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

CondensedInputs CondensedSolver::take(const std::shared_ptr<const CondensedProblem>& condensed) {
  if (problem_ != condensed) {
    forget();
    problem_ = condensed;
    std::ranges::copy(condensed->lower, lower_.begin());
    std::ranges::copy(condensed->upper, upper_.begin());
  }
  return {readings_.data(), lower_.data(), upper_.data()};
}

void CondensedSolver::forget() {
  std::ranges::fill(sides_, RowSide::free);
  active_.clear();
  beyond_.clear();
  problem_.reset();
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
bool CondensedSolver::activate(const CondensedProblem& condensed, int row) {
  const ListedColumns factor{factor_.data(), factor_starts_.data()};
  const auto size = static_cast<int>(active_.size());
  const double* entries = &condensed.compliance[Offset{row} * condensed.stride];
  double* own = factor[size];
  for (int k = 0; k < size; ++k) own[k] = entries[active_[k]];
  factor.solve_upper_transposed(size, own);
  const double pivot = entries[row] - dense_routines().dot(own, own, size);
  if (!(pivot > kLeastSchurFraction * entries[row])) return false;
  own[size] = std::sqrt(pivot);
  active_.push_back(row);
  return true;
}

// A row moves by one side, so it either leaves a bound or reaches one.
bool CondensedSolver::follow_moves(const CondensedProblem& condensed) {
  for (const int row : moved_) {
    if (at_bound(row)) continue;
    deactivate(row);
    if (sides_[row] != RowSide::free) beyond_.push_back(row);
  }
  std::erase_if(beyond_, [&](int row) { return at_bound(row); });
  return std::ranges::all_of(moved_,
                             [&](int row) { return !at_bound(row) || activate(condensed, row); });
}

// Finds the multipliers that put the active rows on their bounds, and the rows that then follow.
void CondensedSolver::hold_active_rows(const CondensedProblem& condensed) {
  const auto count = static_cast<int>(condensed.lower.size());
  std::copy_n(free_.data(), count, z_.data());
  for (const int row : beyond_) {
    dense_routines().add_scaled(
        sides_[row] == RowSide::above ? -condensed.weight[row] : condensed.weight[row],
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
  dense_routines().add_vectors(condensed.compliance.data(), compliance_starts_.data(), size,
                               solution_.data(), count, z_.data());
}

// Most rows are, with no need of a tolerance.
inline bool CondensedSolver::plainly_placed(const CondensedProblem& condensed, int row) const {
  const RowSide side = sides_[row];
  if (side == RowSide::free) return z_[row] > lower_[row] && z_[row] < upper_[row];
  const double force = static_cast<int>(side) * multipliers_[row];
  return at_bound(row) && force > 0 && force < condensed.weight[row];
}

RowSide CondensedSolver::better_side(const CondensedProblem& condensed, int row,
                                     double tolerance) const {
  return PlacedRow{sides_[row],
                   z_[row],
                   multipliers_[row],
                   lower_[row],
                   upper_[row],
                   condensed.weight[row],
                   condensed.compliance[Offset{row} * (condensed.stride + 1)]}
      .better_side(tolerance);
}

// Stationarity holds by construction, and the pivoting has left each row on its right side to well
// within the tolerance. What rounding can spoil is how near the active rows are to their bounds.
bool CondensedSolver::passes(const CondensedProblem& condensed,
                             const Tolerances& tolerances) const {
  StopTest test{tolerances};
  for (const int row : active_)
    test.compare(std::abs(z_[row] - bound_of(row)), allowed_error(test, condensed.scale[row]));
  const auto count = static_cast<int>(condensed.lower.size());
  return StopTest::passes(test.merit) &&
         is_finite(dense_routines().dot(z_.data(), z_.data(), count));
}

bool CondensedSolver::solve(const Tolerances& tolerances) {
  const CondensedProblem& condensed = *problem_;
  const auto count = static_cast<int>(condensed.lower.size());
  std::fill_n(free_.data(), count, 0.0);
  dense_routines().add_vectors(condensed.gain.data(), condensed.gain_starts.data(),
                               static_cast<int>(readings_.size()), readings_.data(), count,
                               free_.data());
  pivots_ = 0;
  int fewest = count + 1;
  for (int round = 0, idle = 0; round < kSpareRounds + count; ++round) {
    hold_active_rows(condensed);
    moved_.clear();
    int misplaced = 0;
    for (int row = 0; row < count; ++row) {
      if (plainly_placed(condensed, row)) continue;
      const RowSide side = better_side(
          condensed, row, kMoveFraction * allowed_error({tolerances}, condensed.scale[row]));
      if (side == sides_[row]) continue;
      if (misplaced++ > 0 && idle >= kBlockRounds) continue;
      sides_[row] = side;
      moved_.push_back(row);
    }
    idle = misplaced < fewest ? 0 : idle + 1;
    fewest = std::min(fewest, misplaced);
    pivots_ += static_cast<int>(moved_.size());
    if (!follow_moves(condensed)) break;
    if (misplaced > 0) continue;
    if (passes(condensed, tolerances)) return true;
    break;
  }
  forget();
  return false;
}

}  // namespace deepcgs::detail
