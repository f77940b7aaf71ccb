#pragma once

#include "kernels/solver/interior_point/banded.hpp"
#include "kernels/solver/interior_point/kkt_form.hpp"

namespace deepcgs::detail {

/// The row form solves for Δy, with the matrix H⁻¹ + A Θ Aᵀ. It needs a diagonal P, which becomes
/// part of Θ.
struct RowForm {
  DEEPCGS_HD static Span unknowns(const Instance& in) { return {0, in.rows()}; }
  DEEPCGS_HD static Span eliminated(const Instance& in) { return {in.rows(), in.size()}; }

  template <class Team>
  DEEPCGS_HD static void write_base(const Team& team, const Instance& in) {
    write_roots(team, in, in.progress->level);
    if (in.progress->factor != Factor::single) write_band_inverse(team, in);
  }
  /// Writes to kRoot the square root of each column's weight in excess of `level`.
  template <class Team>
  DEEPCGS_HD static void write_roots(const Team& team, const Instance& in, double level) {
    for (const int i : team.indices(in.rows(), in.size())) {
      const double pivot = in[kPivot][i];
      in[kRoot][i] = level == 0 ? 1 / sqrt(pivot) : sqrt(larger(1 / pivot - level, 0.0));
    }
  }
  DEEPCGS_HD static OuterProducts outer_products(const Instance& in) {
    return {in.matrix.a,
            padded(in.rows()),
            in.rows(),
            in.progress->vectors,
            in.picks,
            in[kRoot] + in.rows(),
            nullptr,
            0,
            0};
  }

  template <class Team>
  DEEPCGS_HD static void start_step(const Team& team, const Instance& in) {
    for (const int i : team.indices(in.size()))
      in[kStepX][i] = i < in.rows() ? in[kRhs][i] : in[kRhs][i] / in[kPivot][i];
    solve_band(team, in, in[kStepX]);
  }

  template <class Engine>
  static void multiply_step(Engine& engine, bool moved) {
    engine.multiply_a(kStepX, kImage);
    if (moved) engine.absorb_dropped_rows();
  }
  DEEPCGS_HD static double miss(const Instance& in, int i, bool /*moved*/) {
    return (in[kImage][i] - in[kStepX][i]) + (in[kProduct][i] - in[kX][i]);
  }
  DEEPCGS_HD static ReducedResidual residual(const Progress& progress) {
    return {progress.primal_norm, progress.primal_floor};
  }

  template <class Engine>
  static void multiply_direction(Engine& engine, bool /*moved*/) {
    engine.multiply_at(kDirection, kImage);
  }
  /// Writes the direction's effect on Δz to kReduced.
  template <class Team>
  DEEPCGS_HD static void follow_direction(const Team& team, const Instance& in) {
    for (const int i : team.indices(in.rows())) in[kReduced][i] = in[kDirection][i];
    solve_band(team, in, in[kReduced]);
  }
  DEEPCGS_HD static double curvature(const Instance& in, int i) {
    return i < in.rows() ? in[kReduced][i] * in[kDirection][i]
                         : in[kImage][i] * in[kImage][i] / in[kPivot][i];
  }
  DEEPCGS_HD static void move(const Instance& in, int i, double length) {
    if (i < in.rows()) {
      in[kStepX][i] += length * in[kReduced][i];
      in[kStepY][i] += length * in[kDirection][i];
    } else {
      in[kStepX][i] += length * (-in[kImage][i] / in[kPivot][i]);
      in[kStepProduct][i] += length * in[kImage][i];
    }
  }
};

}  // namespace deepcgs::detail
