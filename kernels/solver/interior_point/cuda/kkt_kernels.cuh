#pragma once

// The kernels around cuSOLVER's batched Cholesky.

#include "kernels/base/cuda/block_team.cuh"
#include "kernels/dense/cuda/outer_products.cuh"
#include "kernels/solver/interior_point/cuda/fleet.cuh"
#include "kernels/solver/interior_point/kkt_form.hpp"
#include "kernels/solver/interior_point/reflections.hpp"

namespace deepcgs::detail {

/// Zeroes the lower triangle. One call factorises matrices of one order, so a narrower instance is
/// padded with the identity, and its right-hand side with zeros.
struct ClearKkt {
  __device__ void operator()(const BlockTeam& /*team*/, const Instance& in) const {
    const int order = in.shape.kkt_order();
    for (int j = 0; j < order; ++j) {
      for (const int i : BlockTeam::share(j, order))
        in.kkt(i, j) = i == j && j >= in.order() ? 1 : 0;
    }
    for (const int j : BlockTeam::share(in.order(), order)) in[kReduced][in.rows() + j] = 0;
  }
};

/// Block (instance, tile row, tile column) adds its tile of the outer products. Those above the
/// diagonal do nothing, and reflections take only the shift.
template <ReducedKkt Form>
__global__ void __launch_bounds__(kAssemblyThreads) assemble(const __grid_constant__ Fleet fleet) {
  if (blockIdx.z > blockIdx.y) return;
  const Instance in = fleet.instance(static_cast<int>(blockIdx.x));
  OuterProducts products = Form::outer_products(in);
  if (in.progress->orthogonal) products.count = 0;
  add_tile(products, static_cast<int>(blockIdx.y) * kTile, static_cast<int>(blockIdx.z) * kTile,
           in.progress->shift, in.kkt);
}

/// cuSOLVER's `info` misses a NaN, so the diagonal is checked too.
template <ReducedKkt Form>
struct InspectFactor {
  const int* info;

  __device__ void operator()(const BlockTeam& team, const Instance& in) const {
    bool broken = info[blockIdx.x] != 0;
    for (const int j : BlockTeam::share(in.order()))
      broken = broken || !(in.kkt(j, j) > 0 && in.kkt(j, j) < kInfinity);
    broken = BlockTeam::max(broken ? 1 : 0) > 0;
    if (BlockTeam::leads()) in.progress->rejected = broken;
    if (!broken && in.progress->orthogonal)
      fold_in_by_reflections(team, in, Form::outer_products(in));
  }
};

/// Lists the active instances' matrices and right-hand sides for the batched calls.
struct WritePointerTables {
  double** matrices;
  double** vectors;

  __device__ void operator()(const BlockTeam& /*team*/, const Instance& in) const {
    if (!BlockTeam::leads()) return;
    matrices[blockIdx.x] = in.kkt.data;
    vectors[blockIdx.x] = in.reduced();
  }
};

}  // namespace deepcgs::detail
