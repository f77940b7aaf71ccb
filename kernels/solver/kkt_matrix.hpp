#pragma once

// The matrix of the reduced Newton system is a base plus a sum of outer products:
//
//   rows:     H⁻¹     + A Θ Aᵀ      with Θ the inverse of the columns' diagonal
//   columns:  P + Θ⁻¹ + Aᵀ H A
//
// The stages here write the base and list the products; the back end adds them and factorises.

#include "kernels/solver/banded.hpp"
#include "kernels/solver/start.hpp"

namespace deepcgs::detail {

/// Expects a zeroed triangle.
struct Linearise {
  template <class Team>
  DEEPCGS_HD void operator()(const Team& team, const Instance& in) const {
    const bool guessing = in.progress->phase == Phase::guessing;
    for (const int i : team.share(in.size())) {
      if (in.screen(i) == Screen::out) {
        in[kPivot][i] = kInfinity;
        continue;
      }
      const double barrier =
          guessing ? guess_stiffness(in, i) : Linearisation(in, i, 0, false).stiffness();
      in[kStiffness][i] = barrier + in.progress->primal_regularisation;
      if (i >= in.rows()) in[kPivot][i] = in.scaled().diagonal()[i] + in[kStiffness][i];
    }
    team.sync();
    if (team.leads()) {
      factorise_band(in);
      pick_vectors(in);
      in.progress->rejected = false;
    }
    team.sync();
    if (in.shape.row_form) {
      for (const int i : team.share(in.rows(), in.size())) in[kRoot][i] = 1 / sqrt(in[kPivot][i]);
      write_band_inverse(team, in);
    } else {
      for (const int i : team.share(in.rows())) in[kRoot][i] = sqrt(in[kPivot][i]);
      write_column_base(team, in);
    }
  }

 private:
  DEEPCGS_HD static void pick_vectors(const Instance& in) {
    const int first = in.shape.row_form ? in.rows() : 0;
    const int last = in.shape.row_form ? in.size() : in.rows();
    int count = 0;
    for (int i = first; i < last; ++i) {
      if (in.screen(i) != Screen::out) in.picks[count++] = i - first;
    }
    in.progress->vectors = count;
  }

  template <class Team>
  DEEPCGS_HD static void write_column_base(const Team& team, const Instance& in) {
    const Offset leading_dimension = padded(in.shape.columns);
    if (in.shape.dense_p) {
      for (int j = 0; j < in.order(); ++j) {
        for (const int i : team.share(j, in.order())) {
          in.kkt(i, j) = in.progress->cost_scale * in.matrix.p[i + j * leading_dimension];
        }
      }
      team.sync();
    }
    for (const int j : team.share(in.order())) in.kkt(j, j) += in[kPivot][in.rows() + j];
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
      progress.primal_regularisation = larger(100 * progress.primal_regularisation, 1e-12);
      progress.shift = smaller(100 * progress.shift, 1e-10);
    } else if (progress.shift < 1e-12) {
      progress.shift *= 10;
    } else {
      progress.orthogonal = true;
      progress.shift = kLeastShift;
    }
    publish(team, in.progress, progress);
  }
};

}  // namespace deepcgs::detail
