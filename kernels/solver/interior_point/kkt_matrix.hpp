#pragma once

// The stages before and after the back end adds the outer products and factorises.

#include "kernels/solver/interior_point/banded.hpp"
#include "kernels/solver/interior_point/kkt_form.hpp"
#include "kernels/solver/interior_point/sweep.hpp"

namespace deepcgs::detail {

/// After a breakdown the diagonal shift grows by this factor, until it reaches kMostCholeskyShift.
/// Refinement could not undo a larger shift, so Householder reflections are used from then on.
inline constexpr double kShiftGrowth = 10;
inline constexpr double kMostCholeskyShift = 1e-12;
/// If even reflections fail, the regularisation grows by this factor. It is large because few
/// iterations remain for further tries.
inline constexpr double kLastResortGrowth = 100;
/// The largest shift with reflections. They shift only the base, which tolerates a larger shift.
inline constexpr double kMostBaseShift = 1e-10;

/// Chooses the working set, and returns the largest pivot, 1 / θ, that it admits. The other columns
/// all get their mean θ, which is called the level. A Θ Aᵀ then becomes level · A Aᵀ + Σ (θⱼ −
/// level) aⱼaⱼᵀ, and refinement corrects the error.
template <class Team>
DEEPCGS_HD double choose_working_set(const Team& team, const Instance& in) {
  double pivots = 0;
  for (const int i : team.indices(in.rows(), in.size())) pivots += in[kPivot][i];
  const double stiffest = team.sum(pivots) / (in.gram->working_ratio * in.matrix.columns);
  double weights = 0;
  double others = 0;
  for (const int i : team.indices(in.rows(), in.size())) {
    const bool other = in[kPivot][i] > stiffest;
    weights += other ? 1 / in[kPivot][i] : 0;
    others += other ? 1 : 0;
  }
  weights = team.sum(weights);
  others = team.sum(others);
  if (team.leads()) in.progress->level = weights / larger(others, 1.0);
  return stiffest;
}

/// Gives an instance the next safer kind of factor.
DEEPCGS_HD inline void take_safer_factor(Progress& progress) {
  progress.factor = static_cast<Factor>(static_cast<int>(progress.factor) + 1);
  progress.level = 0;
  progress.shift = kLeastShift;
}

/// Linearises the barrier, picks the outer products and writes the base. The KKT triangle must be
/// zero.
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
      in[kStiffness][i] = barrier + in.regularisation(i);
      if (i >= in.rows()) in[kPivot][i] = in.scaled().diagonal()[i] + in[kStiffness][i];
    }
    team.sync();
    factorise_band(team, in);
    const Span eliminated = Form::eliminated(in);
    const double stiffest =
        in.progress->has_working_set() ? choose_working_set(team, in) : kInfinity;
    const int vectors = team.list(
        eliminated.last - eliminated.first,
        [&](int k) {
          const int i = eliminated.first + k;
          return in.screen(i) != Screen::out && !(in[kPivot][i] > stiffest);
        },
        in.picks);
    if (team.leads()) {
      in.progress->vectors = vectors;
      in.progress->rejected = false;
    }
    team.sync();
    Form::write_base(team, in);
  }
};

/// Runs after the back end's Cholesky factorisation, which sets `rejected` if it broke down. Such
/// an instance skips this iteration, and tries again with more regularisation or a safer factor.
struct RegulariseIfRejected {
  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const Instance& in) const {
    Progress progress = *in.progress;
    if (!progress.rejected) return;
    if (progress.reflects()) {
      progress.primal_regularisation =
          larger(kLastResortGrowth * progress.primal_regularisation, kFirstRegularisation);
      progress.shift = smaller(kLastResortGrowth * progress.shift, kMostBaseShift);
    } else if (progress.factor != Factor::single && progress.shift < kMostCholeskyShift) {
      progress.shift *= kShiftGrowth;
    } else {
      take_safer_factor(progress);
    }
    publish(team, in.progress, progress);
  }
};

}  // namespace deepcgs::detail
