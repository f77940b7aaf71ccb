#pragma once

// The stages before and after the back end adds the outer products and factorises.

#include "kernels/solver/interior_point/banded.hpp"
#include "kernels/solver/interior_point/kkt_form.hpp"
#include "kernels/solver/interior_point/sweep.hpp"

namespace deepcgs::detail {

/// After a breakdown the diagonal shift grows by this factor, until it reaches kMostCholeskyShift.
/// Refinement could not undo a larger one, so reflections take over there.
inline constexpr double kShiftGrowth = 10;
inline constexpr double kMostCholeskyShift = 1e-12;
/// Where even reflections fail, regularisation grows by this factor: few iterations are left to
/// lose.
inline constexpr double kLastResortGrowth = 100;
/// Reflections shift only the base, which bears more.
inline constexpr double kMostBaseShift = 1e-10;

/// Expects a zeroed triangle.
template <ReducedKkt Form>
struct Linearise {
  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const Instance& in) const {
    const bool guessing = in.progress->phase == Phase::guessing;
    for (const int i : team.indices(in.size())) {
      if (in.screen(i) == Screen::out) {
        in[kPivot][i] = kInfinity;
        continue;
      }
      const double barrier = guessing    ? guess_stiffness(in, i)
                             : in.linear ? sweep_stiffness(in, i)
                                         : Linearisation(in, i, 0, false).stiffness();
      in[kStiffness][i] = barrier + in.progress->primal_regularisation;
      if (i >= in.rows()) in[kPivot][i] = in.scaled().diagonal()[i] + in[kStiffness][i];
    }
    team.sync();
    factorise_band(team, in);
    const Span eliminated = Form::eliminated(in);
    const int vectors = team.list(
        eliminated.last - eliminated.first,
        [&](int k) { return in.screen(eliminated.first + k) != Screen::out; }, in.picks);
    if (team.leads()) {
      in.progress->vectors = vectors;
      in.progress->rejected = false;
    }
    team.sync();
    Form::write_base(team, in);
  }
};

/// Follows the back end's Cholesky, which sets `rejected` where it broke down. Such an instance
/// sits this iteration out, and tries again with more regularisation.
struct RegulariseIfRejected {
  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const Instance& in) const {
    Progress progress = *in.progress;
    if (!progress.rejected) return;
    if (progress.orthogonal) {
      progress.primal_regularisation =
          larger(kLastResortGrowth * progress.primal_regularisation, kFirstRegularisation);
      progress.shift = smaller(kLastResortGrowth * progress.shift, kMostBaseShift);
    } else if (progress.shift < kMostCholeskyShift) {
      progress.shift *= kShiftGrowth;
    } else {
      progress.orthogonal = true;
      progress.shift = kLeastShift;
    }
    publish(team, in.progress, progress);
  }
};

}  // namespace deepcgs::detail
