#pragma once

// Keeps an input within the hard constraints on inputs alone. A plan from the splitting may violate
// them slightly, and the rest of an old plan by any amount. A small QP finds the nearest input that
// satisfies them, with each channel measured in its standard deviations. The QP's rows z are the
// inputs, and then the sum of each constraint. The projection runs on one thread.

#include "kernels/control/local_model.hpp"
#include "kernels/solver/condensed/dual_active_set.hpp"

namespace deepcgs::detail {

/// Returns the nearest input within the rate limits and the bounds. If they conflict, the bounds
/// take priority.
DEEPCGS_HD inline double admissible_input(double wanted, double last, const double* limits,
                                          const TuningLayout& at, int c) {
  if (!is_finite(wanted)) wanted = limits[at.u_setpoint + c];
  if (is_finite(last))
    wanted = clamped(wanted, last + limits[at.du_min + c], last + limits[at.du_max + c]);
  return clamped(wanted, limits[at.u_min + c], limits[at.u_max + c]);
}

class InputProjection {
 public:
  /// The number of doubles in the workspace.
  DEEPCGS_HD static Offset size(const Dimensions& d) {
    const int rows = d.inputs + d.constraints;
    return Offset{rows} * (rows + 4) + ActiveSpace::numbers(rows, rows) +
           (ActiveSpace::indices(rows, rows) + 1) / 2;
  }

  /// `limits` is a region's tuning, and `last` the input that was last applied.
  DEEPCGS_HD InputProjection(const ControllerModel& model, const LocalModel& local,
                             const double* limits, const double* last, double* workspace)
      : model_(model),
        d_(model.d),
        at_(model.d),
        local_(local),
        limits_(limits),
        last_(last),
        rows_(d_.inputs + d_.constraints),
        lower_(workspace),
        upper_(lower_ + rows_),
        tolerance_(upper_ + rows_),
        inverse_norms_(tolerance_ + rows_),
        compliance_(inverse_norms_ + rows_),
        numbers_(compliance_ + Offset{rows_} * rows_) {}

  /// Projects an input, which must be within its bounds and rate limits. If no input satisfies
  /// everything, the rate limits are dropped first. Next go the constraints on input changes, and
  /// each constraint that contradicts the bounds or an earlier constraint in the list.
  DEEPCGS_HD void project(double* u) const {
    ActiveSpace::Header header{};
    const ActiveSpace space(&header, numbers_,
                            reinterpret_cast<int*>(numbers_ + ActiveSpace::numbers(rows_, rows_)),
                            rows_, rows_);
    write_rows(u, space.unconstrained);
    write_bounds(Kept::everything);
    if (lie_within(ThreadTeam{}, space.unconstrained, bounds(), rows_)) return;
    write_compliance();
    if (move(space, u)) return;
    write_bounds(Kept::constraints);
    if (move(space, u)) return;
    for (int row = d_.inputs; row < rows_; ++row) release(row);
    for (int row = d_.inputs; row < rows_; ++row) {
      bound_sum(row, Kept::levels);
      if (!move(space, u)) release(row);
    }
  }

 private:
  enum class Kept { everything, constraints, levels };
  /// A sum may exceed its bound by this fraction of its terms.
  static constexpr double kTolerance = 1e-13;

  DEEPCGS_HD const double* constraint_of(int row) const {
    return limits_ + at_.constraint(row - d_.inputs);
  }
  DEEPCGS_HD double gain(int row, int c) const {
    if (row < d_.inputs) return row == c ? 1 : 0;
    return constraint_of(row)[at_.in_constraint.u + c] +
           constraint_of(row)[at_.in_constraint.du + c];
  }
  DEEPCGS_HD double freedom(int c) const {
    return model_.measured[c] != 0 ? 0 : local_.deviation(c);
  }

  DEEPCGS_HD RowBounds bounds() const { return {lower_, upper_, nullptr, tolerance_}; }
  DEEPCGS_HD void release(int row) const {
    lower_[row] = -kInfinity;
    upper_[row] = kInfinity;
  }

  /// Writes the nearest input within the rows' present bounds, or returns false if there is none.
  DEEPCGS_HD_CALLED bool move(const ActiveSpace& space, double* u) const {
    const Compliance compliance{compliance_, rows_, rows_, inverse_norms_};
    if (DualActiveSet<ThreadTeam>({}, compliance, bounds(), space).solve() != Status::solved)
      return false;
    for (int c = 0; c < d_.inputs; ++c) u[c] = clamped(space.z[c], lower_[c], upper_[c]);
    return true;
  }

  DEEPCGS_HD void write_rows(const double* u, double* z) const {
    for (int row = 0; row < rows_; ++row) {
      z[row] = tolerance_[row] = 0;
      for (int c = 0; c < d_.inputs; ++c) {
        z[row] += gain(row, c) * u[c];
        tolerance_[row] += kTolerance * fabs(gain(row, c)) * (fabs(u[c]) + local_.deviation(c));
      }
    }
  }

  DEEPCGS_HD void write_bounds(Kept kept) const {
    for (int row = 0; row < rows_; ++row) {
      release(row);
      if (row >= d_.inputs) {
        bound_sum(row, kept);
      } else if (model_.measured[row] == 0) {
        const bool limited = kept == Kept::everything && is_finite(last_[row]);
        const double least = limits_[at_.u_min + row];
        const double most = limits_[at_.u_max + row];
        lower_[row] =
            limited ? clamped(last_[row] + limits_[at_.du_min + row], least, most) : least;
        upper_[row] = limited ? clamped(last_[row] + limits_[at_.du_max + row], least, most) : most;
      }
    }
  }

  /// Sets the bounds of a constraint's row. The row stays free unless the constraint is hard,
  /// involves only inputs, and involves at least one input that the controller sets.
  DEEPCGS_HD void bound_sum(int row, Kept kept) const {
    const ConstraintLayout& in = at_.in_constraint;
    const double* own = constraint_of(row);
    if (is_finite(own[in.penalty])) return;
    for (int k = in.y; k < in.penalty; ++k) {
      if (own[k] != 0) return;
    }
    double before = 0;
    bool movable = false;
    for (int c = 0; c < d_.inputs; ++c) {
      movable = movable || gain(row, c) * freedom(c) != 0;
      if (own[in.du + c] == 0) continue;
      if (kept == Kept::levels || !is_finite(last_[c])) return;
      before += own[in.du + c] * last_[c];
    }
    if (!movable) return;
    lower_[row] = own[in.low] + before;
    upper_[row] = own[in.high] + before;
  }

  DEEPCGS_HD void write_compliance() const {
    for (int i = 0; i < rows_; ++i) {
      for (int j = 0; j < rows_; ++j) {
        double entry = 0;
        for (int c = 0; c < d_.inputs; ++c)
          entry += gain(i, c) * freedom(c) * (gain(j, c) * freedom(c));
        compliance_[i * rows_ + j] = entry;
      }
      inverse_norms_[i] = inverse_norm(compliance_[i * rows_ + i]);
    }
  }

  const ControllerModel& model_;
  const Dimensions& d_;
  TuningLayout at_;
  const LocalModel& local_;
  const double* limits_;
  const double* last_;
  int rows_;
  double* lower_;
  double* upper_;
  double* tolerance_;
  double* inverse_norms_;
  double* compliance_;
  double* numbers_;
};

}  // namespace deepcgs::detail
