#pragma once

// The Newton system, once each coordinate's barrier is eliminated:
//
//   (P + Θ⁻¹) Δg + AᵀΔy = rhs_g      H Δz − Δy = rhs_z      A Δg − Δz = z − A g
//
// The row form meets the first two equations by construction, and the column form the last two.
// Refinement measures the remaining one with products by A, and corrects it by conjugate gradients
// with the factor as preconditioner. That mends the few directions, of nearly dependent rows, that
// rounding and the diagonal shift have spoilt in the factor.

#include "kernels/solver/banded.hpp"
#include "kernels/solver/start.hpp"

namespace deepcgs::detail {

inline constexpr int kMaxRefinements = 30;

/// The entries of a vector that the reduced system covers.
template <class Team>
DEEPCGS_HD StridedRange reduced_share(const Team& team, const Instance& in) {
  return in.shape.row_form ? team.share(in.rows()) : team.share(in.rows(), in.size());
}

/// Sets up the right-hand side, and a first step that meets the two easy equations.
struct PoseNewtonSystem {
  bool corrector;

  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const Instance& in) const {
    if (in.progress->rejected) return;
    const bool guessing = in.progress->phase == Phase::guessing;
    const double target_mu = corrector ? in.progress->target_mu : 0;
    for (const int i : team.share(in.size())) {
      double offset = 0;
      if (guessing) {
        offset = -guess_stiffness(in, i) * guess_anchor(in, i);
      } else if (in.screen(i) != Screen::out) {
        offset = Linearisation(in, i, target_mu, corrector).offset();
      }
      in[kRhs][i] = -in[kDualResidual][i] - offset;
      in[kStepX][i] = in[kStepY][i] = in[kStepProduct][i] = 0;
    }
    if (in.shape.row_form) {
      for (const int i : team.share(in.size())) {
        in[kStepX][i] = i < in.rows() ? in[kRhs][i] : in[kRhs][i] / in[kPivot][i];
      }
      solve_band(team, in, in[kStepX]);
    } else {
      team.sync();
      for (const int i : team.share(in.rows())) in[kStepX][i] = in[kProduct][i] - in[kX][i];
      team.sync();
      for (const int i : team.share(in.rows())) {
        in[kStepY][i] =
            in.curvature(kStepX, kStepPx, i) + in[kStiffness][i] * in[kStepX][i] - in[kRhs][i];
      }
    }
    if (team.leads()) {
      in.progress->refining = true;
      in.progress->newton_error = kInfinity;
      in.progress->conjugacy = 0;
    }
  }
};

/// Measures what the step misses into kReduced, and decides whether to correct it.
/// Needs A Δg (row form), or AᵀΔy and P Δg (column form).
struct MeasureNewtonError {
  int round;
  bool corrector;

  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const Instance& in) const {
    Progress progress = *in.progress;
    if (progress.rejected || !progress.refining) return;
    const bool row_form = in.shape.row_form;
    double error = 0;
    for (const int i : reduced_share(team, in)) {
      const double miss = row_form
                              ? (in[kImage][i] - in[kStepX][i]) + (in[kProduct][i] - in[kX][i])
                              : in[kRhs][i] - in[kImage][i] - in[kStiffness][i] * in[kStepX][i] -
                                    (round > 0 ? in.curvature(kStepX, kStepPx, i) : 0);
      in[kStepProduct][i] = in[kImage][i];
      in[kReduced][i] = in[kWork][i] = miss;
      error = larger(error, is_finite(miss) ? fabs(miss) : kInfinity);
    }
    error = team.max(error);
    if (round > 0) judge(progress, error, row_form);
    publish(team, in.progress, progress);
  }

 private:
  DEEPCGS_HD void judge(Progress& progress, double error, bool row_form) const {
    const double residual = row_form ? progress.primal_norm : progress.dual_norm;
    const double floor = row_form ? progress.primal_floor : 1e-16 * progress.dual_size;
    const double barrier = progress.phase == Phase::guessing ? 1 : smaller(progress.mu, 1.0);
    const double goal = larger(larger(1e-3 * residual, floor), 1e-7 * barrier);
    if (error < 0.5 * progress.newton_error) {
      progress.newton_error = error;
      progress.best_round = round;
    }
    const int patience = progress.orthogonal || error <= 100 * goal ? 2 : 12;
    progress.refining = error > (corrector ? smaller(round * round, 30) : 30) * goal &&
                        is_finite(error) && round < progress.best_round + patience &&
                        round <= kMaxRefinements;
    if (progress.refining || error <= 300 * goal) return;
    if (!progress.orthogonal) {
      progress.orthogonal = progress.rejected = true;
      progress.shift = kLeastShift;
    } else {
      // Rounding error, divided by the one regularisation and magnified by the other, sets a floor.
      progress.rejected = error > 1e4 * goal;
      progress.primal_regularisation *= 100;
      progress.dual_regularisation *= 100;
    }
  }
};

/// Makes the preconditioned miss in kReduced conjugate to the last direction.
struct ChooseDirection {
  int round;

  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const Instance& in) const {
    if (in.progress->rejected || !in.progress->refining) return;
    const double last = in.progress->conjugacy;
    double product = 0;
    for (const int i : reduced_share(team, in)) product += in[kWork][i] * in[kReduced][i];
    product = team.sum(product);
    for (const int i : reduced_share(team, in)) {
      in[kDirection][i] = in[kReduced][i] + (last > 0 ? product / last * in[kDirection][i] : 0);
    }
    // The first round's miss is the whole right-hand side, whose rounding error would linger.
    if (team.leads() && round > 0 && !in.progress->orthogonal) in.progress->conjugacy = product;
  }
};

/// Moves the step along kDirection, whose product with A or Aᵀ is in kImage.
struct CorrectStep {
  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const Instance& in) const {
    if (in.progress->rejected || !in.progress->refining) return;
    const bool row_form = in.shape.row_form;
    const double* direction = in[kDirection];
    const double* image = in[kImage];
    // What the direction does to the eliminated rows: Δz in the row form, and Δy in the other.
    double* effect = in[kReduced];
    for (const int i : team.share(in.rows())) {
      effect[i] =
          row_form ? direction[i] : in.curvature(kImage, kStepPx, i) + in[kStiffness][i] * image[i];
    }
    if (row_form) solve_band(team, in, effect);
    const double length = in.progress->conjugacy > 0 ? exact_length(team, in) : 1;
    for (const int i : team.share(in.rows())) {
      in[kStepX][i] += length * (row_form ? effect : image)[i];
      in[kStepY][i] += length * (row_form ? direction : effect)[i];
      if (!row_form) in[kStepProduct][i] += length * image[i];
    }
    for (const int i : team.share(in.rows(), in.size())) {
      in[kStepX][i] += length * (row_form ? -image[i] / in[kPivot][i] : direction[i]);
      if (row_form) in[kStepProduct][i] += length * image[i];
    }
  }

 private:
  template <class Team>
  DEEPCGS_HD static double exact_length(const Team& team, const Instance& in) {
    const bool row_form = in.shape.row_form;
    const double* direction = in[kDirection];
    const double* image = in[kImage];
    double slope = 0;
    double curvature = 0;
    for (const int i : reduced_share(team, in)) slope += in[kWork][i] * direction[i];
    for (const int i : team.share(in.rows()))
      curvature += in[kReduced][i] * (row_form ? direction : image)[i];
    for (const int i : team.share(in.rows(), in.size())) {
      curvature += row_form ? image[i] * image[i] / in[kPivot][i]
                            : direction[i] * (in.curvature(kDirection, kDirectionPx, i) +
                                              in[kStiffness][i] * direction[i]);
    }
    slope = team.sum(slope);
    curvature = team.sum(curvature);
    return curvature > 0 ? slope / curvature : 0;
  }
};

}  // namespace deepcgs::detail
