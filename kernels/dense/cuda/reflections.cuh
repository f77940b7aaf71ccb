#pragma once

// Householder reflections that turn [L V] into [L′ 0], a panel of rows at a time. Row j's
// reflection takes (diagonal, vⱼ) to (−norm, 0), and the column is then negated to make the
// diagonal positive. The reflection changes every other row of V by a multiple of vⱼ, so two matrix
// products update the rows below the panel.

#include "kernels/base/cuda/block_team.cuh"
#include "kernels/dense/triangle.hpp"

namespace deepcgs::detail {

inline constexpr int kReflectionPanel = 16;
inline constexpr int kReflectionTeam = 256;

struct ReflectionPanel {
  Triangle factor;
  int order;
  int first;  ///< The panel's first row.
  int width;
  double* rows;  ///< The rows of V, stored one after another.
  int length;
  /// Entry (i − first, c) is the product of rows i and first + c. reflect_below() replaces it by
  /// the multiple of row first + c to subtract from row i. The leading dimension is the factor's.
  double* products;
  double* diagonals;  ///< The panel's diagonal entries before its reflections.

  /// Computes the panel's reflections, and applies them within the panel. The block's threads share
  /// the work on each row.
  __device__ void reflect_within() const {
    constexpr int kSums = kReflectionTeam / kReflectionPanel;
    __shared__ double partials[kReflectionPanel][kReflectionTeam + 1];
    __shared__ double sums[kReflectionPanel][kSums];
    __shared__ double multiples[kReflectionPanel];
    const int rank = BlockTeam::rank();
    for (int c = 0; c < width; ++c) {
      const int j = first + c;
      const double* v = rows + Offset{j} * length;
      const double diagonal = factor(j, j);
      double own[kReflectionPanel] = {};
      for (const int k : BlockTeam::indices(length)) {
        const double entry = v[k];
        for (int d = 0; d < kReflectionPanel; ++d)
          own[d] += c + d < width ? entry * v[d * length + k] : 0;
      }
      for (int d = 0; d < kReflectionPanel; ++d) partials[d][rank] = own[d];
      __syncthreads();
      double sum = 0;
      for (int k = rank % kSums; k < kReflectionTeam; k += kSums) sum += partials[rank / kSums][k];
      sums[rank / kSums][rank % kSums] = sum;
      __syncthreads();
      if (c + rank < width) {
        double squares = 0;
        double product = 0;
        for (int k = 0; k < kSums; ++k) {
          squares += sums[0][k];
          product += sums[rank][k];
        }
        const double norm = sqrt(diagonal * diagonal + squares);
        if (rank > 0) {
          multiples[rank] = reflect(factor(j + rank, j), product, diagonal, norm);
        } else {
          diagonals[c] = diagonal;
          factor(j, j) = norm;
        }
      }
      __syncthreads();
      for (const int k : BlockTeam::indices(length)) {
        const double entry = v[k];
        for (int d = 1; c + d < width; ++d)
          rows[Offset{j + d} * length + k] -= multiples[d] * entry;
      }
    }
  }

  /// Applies the reflections to the factor below the panel, with a thread for each row.
  __device__ void reflect_below() const {
    __shared__ double gram[kReflectionPanel][kReflectionPanel];
    const Offset height = factor.leading_dimension;
    for (const int k : BlockTeam::indices(kReflectionPanel * kReflectionPanel))
      gram[k / kReflectionPanel][k % kReflectionPanel] =
          products[k % kReflectionPanel + k / kReflectionPanel * height];
    __syncthreads();
    for (const int i : BlockTeam::indices(first + kReflectionPanel, order)) {
      double* own = products + (i - first);
      for (int c = 0; c < kReflectionPanel; ++c) {
        double product = own[c * height];
        for (int d = 0; d < c; ++d) product -= own[d * height] * gram[c][d];
        const int j = first + c;
        own[c * height] = reflect(factor(i, j), product, diagonals[c], factor(j, j));
      }
    }
  }

 private:
  /// Updates a row's entry in the factor, and returns its multiple of vⱼ.
  __device__ static double reflect(double& entry, double product, double diagonal, double norm) {
    const double old = entry;
    entry = (diagonal * old + product) / norm;
    return (old + entry) / (diagonal + norm);
  }
};

}  // namespace deepcgs::detail
