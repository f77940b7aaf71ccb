#pragma once

// The dual active-set method of Goldfarb and Idnani, with soft bounds. The multipliers always have
// the right signs, and stay within the weights of their bounds. A row is misplaced if its value
// contradicts its RowSide, as when it violates a bound. Each round brings the most misplaced row to
// its bound, and on the way drops any row whose multiplier reaches zero or its weight. The dual
// objective rises in each round, so no active set occurs twice.

#include "kernels/solver/condensed/active_rows.hpp"

namespace deepcgs::detail {

/// The position of a row relative to its bounds. Beyond a soft bound, the row's multiplier is the
/// bound's weight.
enum RowSide : int { kBelowLower = -2, kAtLower, kInside, kAtUpper, kAboveUpper };

/// The bounds of the rows. Each array has one entry for each row.
struct RowBounds {
  const double* lower;
  const double* upper;
  const double* weight;  ///< The cost of each unit beyond a bound. Null makes all bounds hard.
  const double* tolerance;
};

/// Whether all the rows are finite, and within the tolerance of their bounds. The team
/// synchronises.
template <class Team>
DEEPCGS_HD bool lie_within(const Team& team, const double* z, const RowBounds& bounds, int rows) {
  bool within = true;
  for (const int i : team.indices(rows)) {
    within = within && z[i] - bounds.upper[i] <= bounds.tolerance[i] &&
             bounds.lower[i] - z[i] <= bounds.tolerance[i];
  }
  return team.max(within ? 0 : 1) == 0;
}

template <class Team, class Matrix = Compliance>
class DualActiveSet : public ActiveRows<Team, Matrix> {
 public:
  DEEPCGS_HD DualActiveSet(const Team& team, const Matrix& compliance, const RowBounds& bounds,
                           const ActiveSpace& space)
      : ActiveRows<Team, Matrix>(team, compliance, space),
        bounds_(bounds),
        soft_(space.header->soft) {}

  /// Solves, starting from the last solution if the workspace remembers one. The caller must have
  /// written `unconstrained` and synchronised. Returns `solved`, `primal_infeasible` with the
  /// certificate in the multipliers, or `numerical_error` if rounding stops the method.
  DEEPCGS_HD Status solve() {
    if (!w_.header->remembers || !start_is_valid()) forget();
    // Rounding errors build up in S over many updates, so a failed warm start is repeated from an
    // empty active set.
    Status status = Status::solved;
    for (bool fresh = size_ == 0;; fresh = true) {
      status = iterate();
      if (status == Status::solved || fresh) break;
      push_soft_rows(1);
      forget();
    }
    publish(team_, w_.header, {size_, soft_, status == Status::solved});
    return status;
  }

  /// Makes the next solve start with the rows at these sides, as far as they are independent.
  DEEPCGS_HD void restart(const signed char* sides) {
    forget();
    for (int row = 0; row < m_.rows; ++row) {
      if (sides[row] != kInside && is_finite(bound_of(row, sides[row]))) hold(row, sides[row]);
    }
    publish(team_, w_.header, {size_, 0, true});
  }

  /// Makes the inactive equalities active after a solve. An equality that happens to hold with a
  /// zero multiplier still constrains a derivative.
  DEEPCGS_HD void hold_equalities() {
    for (int row = 0; row < m_.rows; ++row) {
      if (bounds_.lower[row] == bounds_.upper[row] && w_.sides[row] == kInside) hold(row, kAtUpper);
    }
    publish(team_, w_.header, {size_, soft_, true});
  }

  DEEPCGS_HD int pivots() const { return pivots_; }

 private:
  using Base = ActiveRows<Team, Matrix>;
  using Base::m_;
  using Base::size_;
  using Base::team_;
  using Base::w_;

  /// A row depends on the active rows if its Schur complement is less than this fraction of its
  /// compliance.
  static constexpr double kLeastPivot = 1e-11;
  /// A dependent row proves infeasibility only if that fraction is below this value, the level of
  /// rounding error.
  static constexpr double kRoundingPivot = 1e-13;
  /// A coefficient in a dependent row's combination counts as rounding error if it is below this,
  /// relative to the rows' norms.
  static constexpr double kLeastCombination = 1e-9;
  /// The active rows are refined, twice at most, until they miss their bounds by no more than this
  /// fraction of the tolerance. A copy of an active row then does not look misplaced.
  static constexpr double kRefinedMiss = 0.1;
  static constexpr int kMostRefinements = 2;
  static constexpr int kRoundsForEachRow = 10;

  struct Pick {
    double value;
    int index;  ///< The index is negative if nothing was picked.
  };
  /// Combines the members' picks into the one of the largest value.
  DEEPCGS_HD Pick largest(Pick own) const {
    if constexpr (Team::kAlone) return own;
    const double value = team_.max(own.value);
    return {value, static_cast<int>(team_.max(own.value == value ? own.index : -1))};
  }

  DEEPCGS_HD double bound_of(int row, int side) const {
    return (side > 0 ? bounds_.upper : bounds_.lower)[row];
  }
  /// Returns the limit that the multiplier of a row at `side` meets as it rises, or as it falls.
  DEEPCGS_HD double limit_of(int row, int side, bool rising) const {
    if ((side > 0) != rising && bounds_.lower[row] != bounds_.upper[row]) return 0;
    const double weight = bounds_.weight != nullptr ? bounds_.weight[row] : kInfinity;
    return rising ? weight : -weight;
  }

  DEEPCGS_HD_CALLED void forget() {
    for (const int row : team_.indices(m_.rows)) {
      w_.sides[row] = kInside;
      w_.multipliers[row] = 0;
    }
    size_ = soft_ = 0;
    team_.sync();
  }

  /// Makes a row active with a zero multiplier, unless it depends on the active rows.
  DEEPCGS_HD_CALLED void hold(int row, int side) {
    if (size_ == w_.capacity) return;
    const double own = Base::load(row);
    const double pivot = Base::project(row);
    if (!(pivot > kLeastPivot * own)) return;
    if (team_.leads()) w_.sides[row] = side;
    Base::append(row, pivot);
  }

  /// Checks the remembered active set against the bounds, which may have changed. If an equality
  /// has become a range, its row takes the side that the sign of its multiplier indicates. Returns
  /// false if an active bound has become infinite.
  DEEPCGS_HD bool start_is_valid() const {
    bool valid = true;
    for (const int k : team_.indices(size_)) {
      const int row = w_.rows[k];
      if (w_.multipliers[row] != 0) w_.sides[row] = w_.multipliers[row] > 0 ? kAtUpper : kAtLower;
      valid = valid && is_finite(bound_of(row, w_.sides[row]));
    }
    return team_.max(valid ? 0 : 1) == 0;
  }

  /// Writes by how much each active row of `values` exceeds its bound.
  DEEPCGS_HD void write_misses(const double* values) const {
    for (const int k : team_.indices(size_)) {
      const int row = w_.rows[k];
      w_.step[k] = values[row] - bound_of(row, w_.sides[row]);
    }
    team_.sync();
  }

  /// Whether no active row of z is further from its bound than that fraction of the tolerance.
  DEEPCGS_HD_CALLED bool meets_bounds(double fraction) const {
    int misses = 0;
    for (const int k : team_.indices(size_)) {
      const int row = w_.rows[k];
      const double miss = fabs(w_.z[row] - bound_of(row, w_.sides[row]));
      misses += miss <= fraction * bounds_.tolerance[row] ? 0 : 1;
    }
    return team_.max(misses) == 0;
  }

  /// Puts the active rows on their bounds, as far as the limits of their multipliers allow.
  DEEPCGS_HD_CALLED void meet_bounds() {
    while (true) {
      write_misses(w_.unconstrained);
      Base::solve();
      int outside = 0;
      for (const int k : team_.indices(size_))
        outside += is_within_limits(w_.rows[k], w_.step[k]) ? 0 : 1;
      if (team_.max(outside) == 0) break;
      for (const int k : team_.indices(size_)) w_.step[k] -= w_.multipliers[w_.rows[k]];
      const Pick stop = advance(1);
      if (stop.index < 0) return;
      drop(stop.index);
    }
    for (const int k : team_.indices(size_)) w_.multipliers[w_.rows[k]] = w_.step[k];
    team_.sync();
  }

  /// Most multipliers are within their limits, so the processor predicts a branch on this test
  /// well, unlike a branch on the sign of a step.
  DEEPCGS_HD bool is_within_limits(int row, double multiplier) const {
    const double force = w_.sides[row] * multiplier;
    return force > 0 && (bounds_.weight == nullptr || force < bounds_.weight[row]);
  }

  /// Moves the multipliers along `step`, by `length` at most. Returns how far they moved, and the
  /// position of the row that stopped them. If the length is infinite and no row stops them, they
  /// do not move.
  DEEPCGS_HD_CALLED Pick advance(double length) const {
    Pick own{-length, -1};
    for (const int k : team_.indices(size_)) {
      const int row = w_.rows[k];
      if (is_within_limits(row, w_.multipliers[row] - own.value * w_.step[k])) continue;
      const double room = fabs(limit_of(row, w_.sides[row], w_.step[k] > 0) - w_.multipliers[row]);
      if (room < -own.value * fabs(w_.step[k])) own = {-room / fabs(w_.step[k]), k};
    }
    const Pick stop = largest(own);
    for (const int k : team_.indices(is_finite(stop.value) ? size_ : 0))
      w_.multipliers[w_.rows[k]] -= stop.value * w_.step[k];
    team_.sync();
    return {-stop.value, stop.index};
  }

  /// Fixes a multiplier at the limit that it has reached. Its row is then inside its bounds, or
  /// beyond a soft bound. In the second case, the effect of its constant multiplier is added to
  /// `unconstrained`.
  DEEPCGS_HD void release(int row, int side, bool rising) {
    const double limit = limit_of(row, side, rising);
    publish(team_, w_.multipliers + row, limit);
    if (team_.leads()) w_.sides[row] = limit > 0 ? kAboveUpper : limit < 0 ? kBelowLower : kInside;
    if (limit != 0) Base::push(row, -limit);
    soft_ += limit != 0 ? 1 : 0;
    ++pivots_;
    team_.sync();
  }

  /// Adds the effect of the rows beyond their soft bounds to `unconstrained` if the sign is −1, and
  /// removes it if the sign is 1.
  DEEPCGS_HD_CALLED void push_soft_rows(double sign) const {
    for (int row = 0; soft_ > 0 && row < m_.rows; ++row) {
      const int side = w_.sides[row];
      if (side == kAboveUpper || side == kBelowLower)
        Base::push(row, sign * limit_of(row, side, side > 0));
    }
    team_.sync();
  }

  DEEPCGS_HD_CALLED void drop(int place) {
    release(w_.rows[place], w_.sides[w_.rows[place]], w_.step[place] > 0);
    Base::remove(place);
  }

  /// Moves the multipliers along `step`. After each row that is dropped it computes a new step,
  /// until the remaining rows are on their bounds.
  DEEPCGS_HD_CALLED void move() {
    const Pick stop = advance(1);
    if (stop.index < 0) return;
    drop(stop.index);
    meet_bounds();
  }

  DEEPCGS_HD int most_misplaced() const {
    if constexpr (requires { Team::most_misplaced; }) {
      if (soft_ == 0) return Team::most_misplaced(m_, bounds_, w_);
    }
    Pick own{0, -1};
    for (const int row : team_.indices(m_.rows)) {
      const int side = w_.sides[row];
      const double above = w_.z[row] - bounds_.upper[row];
      const double below = bounds_.lower[row] - w_.z[row];
      double miss = larger(above, below);
      if (soft_ > 0 && side != kInside)
        miss = side == kAboveUpper ? -above : side == kBelowLower ? -below : 0;
      const double distance = miss * m_.inverse_norms[row];
      if (distance > own.value && miss > bounds_.tolerance[row] && side * side != 1)
        own = {distance, row};
    }
    return largest(own).index;
  }

  /// Brings a misplaced row to its bound, unless that is impossible.
  DEEPCGS_HD Status enter(int row) {
    const int was = w_.sides[row];
    const int side = was != kInside                   ? was / 2
                     : w_.z[row] > bounds_.upper[row] ? kAtUpper
                                                      : kAtLower;
    const double miss = w_.z[row] - bound_of(row, side);
    const double sign = miss > 0 ? 1 : -1;
    double multiplier = w_.multipliers[row];
    publish(team_, w_.sides + row, side);
    if (was != kInside) Base::push(row, multiplier);
    soft_ -= was != kInside ? 1 : 0;
    const double own = Base::load(row);
    double pivot = Base::project(row);
    // While the row depends on the active rows, its multiplier grows and theirs compensate, so that
    // no row moves. This goes on until an active row can be dropped.
    while (!(pivot > kLeastPivot * own) || size_ == w_.capacity) {
      double doubt = 0;
      for (const int k : team_.indices(size_)) {
        const bool matters = fabs(w_.step[k]) * m_.inverse_norms[row] >
                             kLeastCombination * m_.inverse_norms[w_.rows[k]];
        w_.step[k] *= matters ? -sign : 0;
        doubt += fabs(w_.step[k]) * bounds_.tolerance[w_.rows[k]];
      }
      doubt = team_.sum(doubt) + bounds_.tolerance[row];
      const Pick stop = advance(fabs(limit_of(row, side, miss > 0) - multiplier));
      if (!is_finite(stop.value)) {
        write_proof(row, sign);
        return pivot <= kRoundingPivot * own && fabs(miss) > 10 * doubt ? Status::primal_infeasible
                                                                        : Status::numerical_error;
      }
      if (stop.index < 0) {
        release(row, side, miss > 0);
        return Status::solved;
      }
      multiplier += sign * stop.value;
      drop(stop.index);
      pivot = Base::project(row);
    }
    Base::append(row, pivot);
    for (const int k : team_.indices(size_))
      w_.step[k] = (k + 1 < size_ ? -w_.step[k] : 1) * miss / pivot;
    if (team_.leads()) w_.multipliers[row] = multiplier;
    ++pivots_;
    team_.sync();
    move();
    return Status::solved;
  }

  DEEPCGS_HD void write_proof(int row, double sign) const {
    for (const int i : team_.indices(m_.rows)) w_.multipliers[i] = i == row ? sign : 0;
    team_.sync();
    for (const int k : team_.indices(size_)) w_.multipliers[w_.rows[k]] = w_.step[k];
  }

  DEEPCGS_HD Status iterate() {
    // A sum of squares that overflows would defeat the solve as well.
    if (!is_finite(dot_product(team_, w_.unconstrained, w_.unconstrained, m_.rows)))
      return Status::numerical_error;
    push_soft_rows(-1);
    if (size_ > 0) meet_bounds();
    for (int round = 0, refinements = 0; round < kRoundsForEachRow * (m_.rows + 1); ++round) {
      Base::update_rows();
      const bool refined = size_ == 0 || meets_bounds(kRefinedMiss);
      if (!refined && refinements++ < kMostRefinements) {
        write_misses(w_.z);
        Base::solve();
        move();
        continue;
      }
      refinements = 0;
      const int row = most_misplaced();
      if (row < 0) return refined || meets_bounds(1) ? Status::solved : Status::numerical_error;
      if (const Status status = enter(row); status != Status::solved) return status;
    }
    return Status::numerical_error;
  }

  const RowBounds& bounds_;
  int soft_;
  int pivots_ = 0;
};

}  // namespace deepcgs::detail
