#pragma once

#include "kernels/solver/instance.hpp"

namespace deepcgs::detail {

/// Folds the outer products into the factor of the base with Householder reflections. It is several
/// times slower than assembly and Cholesky, and resolves twice as many digits.
template <class Team>
DEEPCGS_HD void fold_in_by_reflections(const Team& team, const Instance& in,
                                       const OuterProducts& products) {
  constexpr int kBlock = kReflectionBlock;

  double* block = in.reflection_block();
  for (int first = 0; first < products.count; first += kBlock) {
    for (const int i : team.share(products.order)) {
      for (int k = 0; k < kBlock; ++k) {
        block[Offset{i} * kBlock + k] =
            first + k < products.count ? products.entry(first + k, i) : 0;
      }
    }
    team.sync();
    for (int j = 0; j < products.order; ++j) {
      double v[kBlock];
      double squares = 0;
      for (int k = 0; k < kBlock; ++k) {
        v[k] = block[Offset{j} * kBlock + k];
        squares += v[k] * v[k];
      }
      if (squares == 0) continue;
      // The reflection takes (diagonal, v) to (−norm, 0); the column's sign is then turned back.
      const double diagonal = in.kkt(j, j);
      const double norm = sqrt(diagonal * diagonal + squares);
      const double inverse_norm = 1 / norm;
      const double inverse_head = 1 / (diagonal + norm);
      for (const int i : team.share(j + 1, products.order)) {
        double* row = block + Offset{i} * kBlock;
        double partial[4] = {};
        for (int k = 0; k < kBlock; ++k) partial[k % 4] += row[k] * v[k];
        const double old = in.kkt(i, j);
        const double updated =
            (diagonal * old + ((partial[0] + partial[2]) + (partial[1] + partial[3]))) *
            inverse_norm;
        in.kkt(i, j) = updated;
        const double amount = (old + updated) * inverse_head;
        for (int k = 0; k < kBlock; ++k) row[k] -= amount * v[k];
      }
      team.sync();
      if (team.leads()) in.kkt(j, j) = norm;
    }
    team.sync();
  }
}

}  // namespace deepcgs::detail
