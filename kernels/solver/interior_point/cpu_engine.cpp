#include "kernels/solver/interior_point/cpu_engine.hpp"

#include <algorithm>

#include "kernels/base/interrupt.hpp"

namespace deepcgs::detail {
namespace {

Offset triangle_size(int order) { return Triangle::panel_start(padded(order) / 8); }

Offset scratch_size(const MatrixSet& matrices) {
  Offset size = Offset{padded(matrices.shape().kkt_order())} * kPackDepth;
  for (const ScaledMatrix& matrix : matrices.matrices()) {
    if (matrix.windows) size = std::max<Offset>(size, matrix.windows->scratch_size());
    if (matrix.gram) size = std::max(size, matrix.gram->scratch_size());
  }
  return size;
}

}  // namespace

CpuEngine::CpuEngine(const MatrixSet& matrices, const Tolerances& tolerances)
    : matrices_(&matrices),
      work_(Instance::work_size(matrices.shape())),
      triangle_(AlignedArray::uninitialised(triangle_size(matrices.shape().kkt_order()))),
      scratch_(scratch_size(matrices)),
      picks_(matrices.shape().stride()) {
  instance_.shape = matrices.shape();
  instance_.tolerances = tolerances;
  instance_.work = work_.data();
  instance_.picks = picks_.data();
  instance_.kkt = {triangle_.data(), 0};
}

const Instance& CpuEngine::take(const BatchView& batch, int job) {
  const Job taken = batch.jobs[job];
  const ScaledMatrix& matrix = matrices_->matrices()[taken.matrix];
  windows_ = matrix.windows ? &*matrix.windows : nullptr;
  gram_ = matrix.gram ? &*matrix.gram : nullptr;
  instance_.matrix = matrix.view();
  instance_.warm = taken.warm;
  instance_.linear = taken.linear;
  instance_.posed = batch.problem(job);
  instance_.solution = batch.solution(taken.state);
  instance_.outcome = batch.outcomes + taken.state;
  instance_.progress = &progress_;
  return instance_;
}

void CpuEngine::multiply_a(Vector from, Vector to) {
  const Instance& in = instance_;
  ++profile_.products;
  timed(kProducts, [&] {
    if (windows_ != nullptr) {
      windows_->multiply(in[from] + in.rows(), in[to], window_scratch());
    } else {
      routines_->multiply(in.matrix.a, padded(in.rows()), in.rows(), in.matrix.columns,
                          in[from] + in.rows(), in[to]);
    }
  });
}

void CpuEngine::multiply_at(Vector from, Vector to) {
  const Instance& in = instance_;
  ++profile_.products;
  timed(kProducts, [&] {
    if (windows_ != nullptr) {
      windows_->multiply_transposed(in[from], in[to] + in.rows(), window_scratch());
    } else {
      routines_->multiply_transposed(in.matrix.a, padded(in.rows()), in.rows(), in.matrix.columns,
                                     in[from], in[to] + in.rows());
    }
  });
}

void CpuEngine::multiply_p(Vector from, Vector to) {
  const Instance& in = instance_;
  if (!in.shape.dense_p) return;
  ++profile_.products;
  timed(kProducts, [&] {
    routines_->multiply_transposed(in.matrix.p, padded(in.shape.columns), in.matrix.columns,
                                   in.matrix.columns, in[from] + in.rows(), in[to] + in.rows());
  });
}

void CpuEngine::clear_kkt() {
  timed(kAssembly, [&] { std::fill_n(triangle_.data(), triangle_size(instance_.order()), 0.0); });
}

void CpuEngine::assemble(const OuterProducts& products) {
  const Instance& in = instance_;
  // A transform's rounding error follows the whole signal, and not each entry. If that may have
  // broken a factorisation down, the direct sum serves from then on.
  if (gram_ != nullptr && progress_.shift <= kLeastShift &&
      gram_->cost() < assembly_flops(in.order(), progress_.vectors)) {
    gram_->add_to(triangle_.data(), products.root, scratch_.data());
    ++profile_.transforms;
  } else {
    routines_->add_outer_products(products, scratch_.data(), triangle_.data());
  }
}

void CpuEngine::factorise_with(const OuterProducts& products) {
  const int order = instance_.order();
  if (!progress_.orthogonal) {
    timed(kAssembly, [&] { assemble(products); });
    profile_.flops += assembly_flops(order, progress_.vectors);
  }
  timed(kFactorisation, [&] {
    progress_.rejected = !routines_->cholesky(triangle_.data(), order, progress_.shift);
  });
  profile_.flops += cholesky_flops(order);
  if (progress_.orthogonal && !progress_.rejected) {
    timed(kFactorisation,
          [&] { routines_->fold_in_outer_products(products, scratch_.data(), triangle_.data()); });
    profile_.flops += 2 * assembly_flops(order, progress_.vectors);
  }
}

void CpuEngine::solve_reduced() {
  if (progress_.rejected) return;
  const Instance& in = instance_;
  ++profile_.triangular_solves;
  timed(kTriangularSolves, [&] {
    routines_->cholesky_solve(triangle_.data(), in.order(), in.reduced(), scratch_.data());
  });
}

int CpuEngine::retire_finished() const {
  poll_interrupt();
  return progress_.phase == Phase::finished ? 0 : 1;
}

void CpuEngine::start_profile() {
  profiling_ = true;
  profile_ = {};
}

std::size_t CpuEngine::bytes() const {
  return work_.bytes() + triangle_.bytes() + scratch_.bytes() + picks_.size() * sizeof(int);
}

}  // namespace deepcgs::detail
