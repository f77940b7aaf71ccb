#pragma once

// Solves strictly convex QPs on the condensed path. With x = −P⁻¹(q + Aᵀy), the rows A x are affine
// in their multipliers, which is the form that DualActiveSet takes. Its answer is refined against
// the user's own P and A, and judged by their residuals.

#include "kernels/solver/condensed/dual_active_set.hpp"
#include "kernels/solver/qp/check.hpp"

namespace deepcgs::detail {

/// Solves one group of a launch's instances. If the group has several instances, they share their
/// matrices.
template <class Team>
class QpWorker {
 public:
  DEEPCGS_HD QpWorker(const Team& team, const QpLaunch& launch, int worker, int first)
      : team_(team),
        launch_(launch),
        scratch_(launch.scratch[worker]),
        first_(first),
        matrices_(team, launch, first, scratch_) {}

  DEEPCGS_HD void run() const {
    if (launch_.new_hessians) matrices_.factor_hessian(launch_.shift);
    if (launch_.new_row_factors) matrices_.factor_rows();
    if (launch_.stage == QpStage::share) {
      if (launch_.compliance != nullptr && matrices_.rows.header->usable)
        matrices_.write_compliance(launch_.compliance, false);
      return;
    }
    const int width = smaller(launch_.width, launch_.count - first_);
    if (!matrices_.hessian.header->definite || !matrices_.rows.header->usable) {
      for (int w = 0; w < width; ++w) report(slot(w), {});
      return;
    }
    const Group group{width, launch_.slot_size(), launch_.slot_size()};
    Progress progress[QpLaunch::kMostWidth];
    for (int w = 0; w < width; ++w) progress[w].status = pose(slot(w));
    step_x(slot(0).v, slot(0).v.residual, group);
    matrices_.times_rows(slot(0).v.x, slot(0).v.z, group);
    for (int w = 0; w < width; ++w) begin(slot(w), progress[w]);
    step_x(slot(0).v, slot(0).v.force, group);
    for (int w = 0; w < width; ++w) snap_to_bounds(slot(w), progress[w]);
    evaluate(slot(0).v, group);
    for (int w = 0; w < width; ++w) finish(slot(w), progress[w]);
  }

 private:
  using Solver = DualActiveSet<Team, QpCompliance<Team>>;

  /// A row may violate its bound by these fractions of its terms. The first is the usual tolerance.
  /// The loose one applies after rounding has made the pivoting fail, and the tight one after
  /// refinement has found a violation that the first let through.
  static constexpr double kTolerance = 1e-12;
  static constexpr double kLooseTolerance = 1e-9;
  static constexpr double kTightTolerance = 1e-14;
  /// Refinement ends at this QpCheck::error, or when a step fails to halve it.
  static constexpr double kRefinedError = 1e-12;
  static constexpr int kMostRefinements = 12;
  static constexpr int kMostRepeats = 2;
  /// An x of zero is reached only up to rounding, so the error of x is relative to at least this
  /// fraction of Progress::scale.
  static constexpr double kLeastSize = 1e-7;
  /// With a larger error than this, an adjoint is `inaccurate` and a solution is rejected. The
  /// user's tolerances are relative to the largest row, so they alone could miss an error in a
  /// small row.
  static constexpr double kMostError = 1e-7;
  static constexpr int kProofRefinements = 2;

  struct Slot {
    int instance;
    QpVectors v;
    ActiveSpace space;
  };
  struct Progress {
    Status status = Status::numerical_error;
    int pivots = 0;
    double scale = 0;  ///< The size of the unconstrained x, in units of the spreads.
  };

  DEEPCGS_HD int n() const { return launch_.shape.variables; }
  DEEPCGS_HD int m() const { return launch_.shape.rows; }
  DEEPCGS_HD bool is_adjoint() const { return launch_.stage == QpStage::adjoint; }

  DEEPCGS_HD Slot slot(int w) const {
    double* block = scratch_ + launch_.panel_size() + w * launch_.slot_size();
    double* space = launch_.spaces.data != nullptr ? launch_.spaces[first_ + w]
                                                   : block + QpVectors::size(launch_.shape);
    return {first_ + w, {launch_.shape, block}, QpSpace::at(launch_.shape, space)};
  }

  DEEPCGS_HD QpCompliance<Team> compliance() const {
    double* whole = launch_.shape.bounds_only ? matrices_.hessian.inverse : launch_.compliance;
    double* slots = whole != nullptr ? nullptr
                    : launch_.columns.data != nullptr
                        ? launch_.columns[first_]
                        : scratch_ + launch_.panel_size() + launch_.slot_size();
    return {{whole != nullptr ? whole : slots, padded(m()), m(), matrices_.rows.inverse_norms},
            slots,
            &matrices_};
  }

  /// Computes the compliance's lower triangle if enough rows are likely to become active, and
  /// otherwise returns null. Matrix products give each entry at about a third of the cost of single
  /// columns.
  DEEPCGS_HD const double* triangle_if_it_pays(const Slot& s) const {
    if (!launch_.has_triangle || s.space.header->remembers) return nullptr;
    int missed = 0;
    for (int i = matrices_.rows.header->first; i < matrices_.rows.header->last; ++i)
      missed += larger(s.v.z[i] - s.v.upper[i], s.v.lower[i] - s.v.z[i]) > 0 ? 1 : 0;
    if (3 * missed * (n() + m()) < m() * (n() + m() / 2)) return nullptr;
    double* triangle = scratch_ + launch_.scratch_size() - launch_.triangle_size();
    matrices_.write_compliance(triangle, true);
    return triangle;
  }

  /// Writes the bounds, the initial x and its residual. Returns `solved` if the data are valid.
  DEEPCGS_HD Status pose(const Slot& s) const {
    const QpVectors& v = s.v;
    double faults = is_adjoint() && launch_.outcomes[s.instance].status != Status::solved ? 1 : 0;
    for (const int i : team_.indices(m())) {
      const double lower = is_adjoint() ? 0 : launch_.l[s.instance][i];
      const double upper = is_adjoint() ? 0 : launch_.u[s.instance][i];
      v.lower[i] = lower <= -kHugeBound ? -kInfinity : lower;
      v.upper[i] = upper >= kHugeBound ? kInfinity : upper;
      v.y[i] = v.change[i] = 0;
      faults += lower <= upper && lower < kHugeBound && upper > -kHugeBound ? 0 : 1;
    }
    const double* q = launch_.q[s.instance];
    for (const int j : team_.indices(n())) {
      v.x[j] = launch_.start_x != nullptr ? launch_.start_x[j] : 0;
      v.residual[j] = q[j];
      v.force[j] = 0;
      faults += is_finite(q[j]) ? 0 : 1;
    }
    faults = team_.sum(faults);
    if (launch_.start_x != nullptr) {
      matrices_.times_hessian(v.x, v.curvature, {});
      for (const int j : team_.indices(n())) v.residual[j] += v.curvature[j];
      team_.sync();
    }
    return faults == 0 ? Status::solved : Status::numerical_error;
  }

  /// x −= P⁻¹ gradient.
  DEEPCGS_HD_CALLED void step_x(const QpVectors& v, const double* gradient, Group group) const {
    matrices_.times_inverse(gradient, v.step, group);
    for (int w = 0; w < group.width; ++w) {
      for (const int j : team_.indices(n()))
        v.x[j + w * group.y_stride] -= v.step[j + w * group.y_stride];
    }
    team_.sync();
  }

  DEEPCGS_HD void evaluate(const QpVectors& v, Group group) const {
    matrices_.times_rows(v.x, v.z, group);
    matrices_.times_hessian(v.x, v.curvature, group);
  }

  /// Starts from the unconstrained x, and finds y and its force Aᵀy.
  DEEPCGS_HD void begin(const Slot& s, Progress& progress) const {
    if (progress.status != Status::solved) return;
    const QpVectors& v = s.v;
    const QpCompliance<Team> columns = compliance();
    const RowBounds bounds{v.lower, v.upper, nullptr, v.tolerance};
    if (launch_.start != QpStart::space) {
      // Vector instructions run over the padding, and some processors are slow on stray denormals.
      if (launch_.spaces.data != nullptr) {
        const auto size = static_cast<int>(QpSpace::numbers(launch_.shape) - kHeaderSize);
        for (const int k : team_.indices(size)) s.space.unconstrained[k] = 0;
      }
      publish(team_, s.space.header, {});
    }
    if (!s.space.header->remembers) {
      for (const int k : team_.indices(s.space.capacity + 1)) s.space.starts[k] = k * padded(m());
      team_.sync();
    }
    if (launch_.start == QpStart::sides)
      Solver(team_, columns, bounds, s.space).restart(launch_.sides[s.instance]);
    double size = 0;
    double farthest = 0;
    for (const int j : team_.indices(n()))
      size += fabs(v.x[j]) * matrices_.hessian.inverse_spreads[j];
    for (const int i : team_.indices(m())) {
      const double miss = larger(v.z[i] - v.upper[i], v.lower[i] - v.z[i]);
      farthest = larger(farthest, miss * matrices_.rows.inverse_norms[i]);
      s.space.unconstrained[i] = v.z[i];
    }
    progress.scale = team_.sum(size) + (is_adjoint() ? 0 : team_.max(farthest));
    if (is_adjoint()) return aim_at_bounds(s);
    pivot(s, progress, kTolerance);
  }

  /// Changes y to the optimum of the condensed problem, and writes Aᵀ times the change to `force`.
  DEEPCGS_HD_CALLED void pivot(const Slot& s, Progress& progress, double tolerance) const {
    const QpVectors& v = s.v;
    QpCompliance<Team> columns = compliance();
    if constexpr (Team::kAlone) columns.triangle = triangle_if_it_pays(s);
    const RowBounds bounds{v.lower, v.upper, nullptr, v.tolerance};
    for (int tries = 0; tries < 2; ++tries) {
      const double fraction = tries == 0 ? tolerance : kLooseTolerance;
      for (const int i : team_.indices(m()))
        v.tolerance[i] = fraction * progress.scale * matrices_.rows.norms[i];
      team_.sync();
      Solver solver(team_, columns, bounds, s.space);
      progress.status = solver.solve();
      progress.pivots += solver.pivots();
      if (progress.status == Status::solved) solver.hold_equalities();
      if (progress.status != Status::numerical_error) break;
    }
    // If rounding left the status in doubt, the multipliers may still prove infeasibility.
    if (progress.status != Status::solved) progress.status = Status::primal_infeasible;
    const bool is_proof = progress.status == Status::primal_infeasible;
    for (const int i : team_.indices(m())) {
      v.change[i] = s.space.multipliers[i] - (is_proof ? 0 : v.y[i]);
      v.y[i] = s.space.multipliers[i];
    }
    team_.sync();
    matrices_.times_transposed(v.change, v.force);
  }

  /// Changes y so that the active rows go from z to their bounds, and writes Aᵀ times the change to
  /// `force`. No multiplier may cross zero, unless its row is an equality.
  DEEPCGS_HD_CALLED void aim_at_bounds(const Slot& s) const {
    const QpVectors& v = s.v;
    const ActiveSpace& w = s.space;
    const QpCompliance<Team> columns = compliance();
    for (const int i : team_.indices(m())) v.change[i] = 0;
    for (const int k : team_.indices(w.header->active)) {
      const int row = w.rows[k];
      w.step[k] = v.z[row] - (w.sides[row] > 0 ? v.upper[row] : v.lower[row]);
    }
    team_.sync();
    ActiveRows<Team, QpCompliance<Team>>(team_, columns, w).solve();
    for (const int k : team_.indices(w.header->active)) {
      const int row = w.rows[k];
      const double y = v.y[row] + (v.change[row] = w.step[k]);
      v.y[row] = y * w.sides[row] < 0 && v.lower[row] != v.upper[row] ? 0 : y;
    }
    team_.sync();
    matrices_.times_transposed(v.change, v.force);
  }

  /// Puts each variable with an active bound exactly on that bound. Active rows are independent, so
  /// no two of them bound the same variable.
  DEEPCGS_HD_CALLED void snap_to_bounds(const Slot& s, const Progress& progress) const {
    if (progress.status != Status::solved) return;
    for (const int k : team_.indices(s.space.header->active)) {
      const int row = s.space.rows[k];
      const int variable = matrices_.rows.variables[row];
      if (variable < 0) continue;
      s.v.x[variable] = (s.space.sides[row] > 0 ? s.v.upper[row] : s.v.lower[row]) /
                        matrices_.rows.coefficients[row];
    }
    team_.sync();
  }

  /// Makes the condensed problem agree with the present x and y, which removes the errors of the
  /// inverse, and continues pivoting from there.
  DEEPCGS_HD void pivot_again(const Slot& s, Progress& progress) const {
    const QpCompliance<Team> columns = compliance();
    for (const int i : team_.indices(m())) s.space.multipliers[i] = s.v.y[i];
    team_.sync();
    ActiveRows<Team, QpCompliance<Team>>(team_, columns, s.space).update_rows();
    for (const int i : team_.indices(m())) s.space.unconstrained[i] += s.v.z[i] - s.space.z[i];
    pivot(s, progress, kTightTolerance);
  }

  /// Whether y proves infeasibility, after the active rows' multipliers have been refined to cancel
  /// the rest of Aᵀy.
  DEEPCGS_HD bool proves(const Slot& s, const Progress& progress) const {
    const QpVectors& v = s.v;
    const ActiveSpace& w = s.space;
    const QpCompliance<Team> columns = compliance();
    for (int steps = 0; !proves_infeasibility(team_, launch_, matrices_, v, progress.scale);
         ++steps) {
      if (steps == kProofRefinements) return false;
      matrices_.times_inverse(v.force, v.step, {});
      matrices_.times_rows(v.step, v.z, {});
      for (const int k : team_.indices(w.header->active)) w.step[k] = v.z[w.rows[k]];
      team_.sync();
      ActiveRows<Team, QpCompliance<Team>>(team_, columns, w).solve();
      for (const int k : team_.indices(w.header->active)) {
        double& y = v.y[w.rows[k]];
        y = y * (y - w.step[k]) > 0 ? y - w.step[k] : 0;
      }
      team_.sync();
      matrices_.times_transposed(v.y, v.force);
    }
    return true;
  }

  /// Refines x and y by Newton steps on the active rows. If these steps stall, the active set is
  /// wrong and pivoting resumes.
  DEEPCGS_HD void finish(const Slot& s, Progress& progress) const {
    const QpVectors& v = s.v;
    QpCheck check{{}, kInfinity};
    for (int steps = 0, repeats = 0; progress.status == Status::solved; ++steps) {
      const double last_error = check.error;
      check = check_answer(team_, launch_, matrices_, v, launch_.q[s.instance], s.space.sides,
                           kLeastSize * progress.scale);
      const bool passes = is_adjoint() || check.outcome.status != Status::numerical_error;
      const bool stalls = !(check.error < last_error / 2);
      if ((passes && check.error <= kRefinedError) || steps == kMostRefinements ||
          (stalls && (is_adjoint() || repeats++ == kMostRepeats)))
        break;
      step_x(v, v.residual, {});
      matrices_.times_rows(v.x, v.z, {});
      if (stalls) {
        pivot_again(s, progress);
        check.error = kInfinity;
        if (progress.status != Status::solved) break;
      } else {
        aim_at_bounds(s);
      }
      step_x(v, v.force, {});
      snap_to_bounds(s, progress);
      evaluate(v, {});
      matrices_.times_transposed(v.y, v.force);
    }
    if (progress.status != Status::solved) {
      const bool proven = progress.status == Status::primal_infeasible && proves(s, progress);
      check.outcome = {proven ? Status::primal_infeasible : Status::numerical_error};
    } else if (is_adjoint()) {
      check.outcome.status = check.error <= kMostError ? Status::solved : Status::inaccurate;
    } else if (!(check.error <= kMostError)) {
      check.outcome.status = Status::numerical_error;
    }
    check.outcome.pivots = progress.pivots;
    report(s, check.outcome);
  }

  DEEPCGS_HD void report(const Slot& s, const QpOutcome& outcome) const {
    const bool has_answer = outcome.status != Status::numerical_error;
    const bool has_sides = has_answer && outcome.status != Status::primal_infeasible;
    for (const int j : team_.indices(has_answer ? n() : 0)) launch_.x[s.instance][j] = s.v.x[j];
    for (const int i : team_.indices(has_answer ? m() : 0)) launch_.y[s.instance][i] = s.v.y[i];
    publish(team_, launch_.outcomes + s.instance, outcome);
    if (is_adjoint()) return;
    signed char* sides = launch_.sides[s.instance];
    for (const int i : team_.indices(m()))
      sides[i] = static_cast<signed char>(has_sides ? s.space.sides[i] : kInside);
    if (!has_sides) publish(team_, s.space.header, {});
    team_.sync();
  }

  Team team_;
  const QpLaunch& launch_;
  double* scratch_;
  int first_;
  QpMatrices<Team> matrices_;
};

}  // namespace deepcgs::detail
