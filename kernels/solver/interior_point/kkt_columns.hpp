#pragma once

#include "kernels/solver/interior_point/kkt_form.hpp"

namespace deepcgs::detail {

/// The column form solves for Δg, with the matrix P + Θ⁻¹ + AᵀH A. H enters through its banded
/// factors, which mix neighbouring rows of A.
struct ColumnForm {
  DEEPCGS_HD static Span unknowns(const Instance& in) { return {in.rows(), in.size()}; }
  DEEPCGS_HD static Span eliminated(const Instance& in) { return {0, in.rows()}; }

  template <class Team>
  DEEPCGS_HD static void write_base(const Team& team, const Instance& in) {
    const int order = in.matrix.columns;
    const Offset leading_dimension = padded(in.shape.columns);
    for (const int i : team.indices(in.rows())) in[kRoot][i] = sqrt(in[kPivot][i]);
    if (in.shape.dense_p) {
      for (int j = 0; j < order; ++j) {
        for (const int i : team.indices(j, order))
          in.kkt(i, j) = in.progress->cost_scale * in.matrix.p[i + j * leading_dimension];
      }
      team.sync();
    }
    for (const int j : team.indices(order)) in.kkt(j, j) += in[kPivot][in.rows() + j];
  }
  DEEPCGS_HD static OuterProducts outer_products(const Instance& in) {
    return {in.matrix.transposed,
            padded(in.shape.columns),
            in.matrix.columns,
            in.progress->vectors,
            in.picks,
            in[kRoot],
            in.factor(1),
            in.shape.bandwidth,
            in.rows()};
  }

  template <class Team>
  DEEPCGS_HD static void start_step(const Team& team, const Instance& in) {
    team.sync();
    for (const int i : team.indices(in.rows())) in[kStepX][i] = in[kProduct][i] - in[kX][i];
    team.sync();
    for (const int i : team.indices(in.rows()))
      in[kStepY][i] = stiffened(in, kStepX, kStepPx, i) - in[kRhs][i];
  }

  /// Δg is zero until the step has moved, so its product with P is skipped until then.
  template <class Engine>
  static void multiply_step(Engine& engine, bool moved) {
    engine.multiply_at(kStepY, kImage);
    if (moved) engine.multiply_p(kStepX, kStepPx);
  }
  DEEPCGS_HD static double miss(const Instance& in, int i, bool moved) {
    return in[kRhs][i] - in[kImage][i] - in[kStiffness][i] * in[kStepX][i] -
           (moved ? in.curvature(kStepX, kStepPx, i) : 0);
  }
  DEEPCGS_HD static ReducedResidual residual(const Progress& progress) {
    return {progress.dual_norm, kRounding * progress.dual_size};
  }

  /// The first move has unit length, so it needs no product with P for its curvature.
  template <class Engine>
  static void multiply_direction(Engine& engine, bool moved) {
    engine.multiply_a(kDirection, kImage);
    if (moved) engine.multiply_p(kDirection, kDirectionPx);
  }
  /// Writes the direction's effect on Δy to kReduced.
  template <class Team>
  DEEPCGS_HD static void follow_direction(const Team& team, const Instance& in) {
    for (const int i : team.indices(in.rows())) in[kReduced][i] = stiffened(in, kImage, kStepPx, i);
  }
  DEEPCGS_HD static double curvature(const Instance& in, int i) {
    return i < in.rows() ? in[kReduced][i] * in[kImage][i]
                         : in[kDirection][i] * stiffened(in, kDirection, kDirectionPx, i);
  }
  DEEPCGS_HD static void move(const Instance& in, int i, double length) {
    if (i < in.rows()) {
      in[kStepX][i] += length * in[kImage][i];
      in[kStepY][i] += length * in[kReduced][i];
      in[kStepProduct][i] += length * in[kImage][i];
    } else {
      in[kStepX][i] += length * in[kDirection][i];
    }
  }

 private:
  /// Entry i of H v for a row, and of (P + Θ⁻¹) v for a column.
  DEEPCGS_HD static double stiffened(const Instance& in, Vector v, Vector shared_product, int i) {
    return in.curvature(v, shared_product, i) + in[kStiffness][i] * in[v][i];
  }
};

}  // namespace deepcgs::detail
