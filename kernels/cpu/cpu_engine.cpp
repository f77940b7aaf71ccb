#include "kernels/cpu/cpu_engine.hpp"

#include <algorithm>

#include "src/solver/interrupt.hpp"

namespace deepcgs::detail {
namespace {

Offset triangle_size(int order) { return Triangle::panel_start(padded(order) / 8); }

}  // namespace

CpuEngine::CpuEngine(const MatrixSet& matrices, const Tolerances& tolerances)
    : matrices_(&matrices),
      work_(Instance::work_size(matrices.shape())),
      triangle_(AlignedArray::uninitialised(triangle_size(matrices.shape().kkt_order()))),
      packed_(Offset{padded(matrices.shape().kkt_order())} * kPackDepth),
      window_scratch_(Offset{2} * matrices.shape().rows),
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
  instance_.matrix = matrix.view();
  instance_.warm = taken.warm;
  instance_.posed = batch.problem(job);
  instance_.solution = batch.solution(taken.state);
  instance_.outcome = batch.outcomes + taken.state;
  instance_.progress = &progress_;
  return instance_;
}

// The iterate's products decide the status, so they use A itself. Windows may cancel a few digits.
void CpuEngine::multiply_a(Vector from, Vector to) {
  const Instance& in = instance_;
  timed(kProducts, [&] {
    if (windows_ != nullptr && from != kX) {
      windows_->multiply(in[from] + in.rows(), in[to], window_scratch());
    } else {
      kernels_->multiply(in.matrix.a, padded(in.rows()), in.rows(), in.matrix.columns,
                         in[from] + in.rows(), in[to]);
    }
  });
}

void CpuEngine::multiply_at(Vector from, Vector to) {
  const Instance& in = instance_;
  timed(kProducts, [&] {
    if (windows_ != nullptr && from != kY) {
      windows_->multiply_transposed(in[from], in[to] + in.rows(), window_scratch());
    } else {
      kernels_->multiply_transposed(in.matrix.a, padded(in.rows()), in.rows(), in.matrix.columns,
                                    in[from], in[to] + in.rows());
    }
  });
}

void CpuEngine::multiply_p(Vector from, Vector to) {
  const Instance& in = instance_;
  if (!in.shape.dense_p) return;
  timed(kProducts, [&] {
    kernels_->multiply_transposed(in.matrix.p, padded(in.shape.columns), in.matrix.columns,
                                  in.matrix.columns, in[from] + in.rows(), in[to] + in.rows());
  });
}

void CpuEngine::clear_kkt() {
  timed(kAssembly, [&] { std::fill_n(triangle_.data(), triangle_size(instance_.order()), 0.0); });
}

void CpuEngine::factorise() {
  const int order = instance_.order();
  if (!progress_.orthogonal) {
    timed(kAssembly, [&] {
      kernels_->add_outer_products(instance_.outer_products(), packed_.data(), triangle_.data());
    });
    profile_.flops += assembly_flops(order, progress_.vectors);
  }
  timed(kFactorisation, [&] {
    progress_.rejected = !kernels_->cholesky(triangle_.data(), order, progress_.shift);
  });
  profile_.flops += cholesky_flops(order);
  if (progress_.orthogonal && !progress_.rejected) {
    timed(kFactorisation, [&] {
      kernels_->fold_in_outer_products(instance_.outer_products(), packed_.data(),
                                       triangle_.data());
    });
    profile_.flops += 2 * assembly_flops(order, progress_.vectors);
  }
}

void CpuEngine::solve_reduced() {
  if (progress_.rejected) return;
  const Instance& in = instance_;
  timed(kTriangularSolves, [&] {
    kernels_->cholesky_solve(triangle_.data(), in.order(),
                             in[kReduced] + (in.shape.row_form ? 0 : in.rows()), packed_.data());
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
  return work_.bytes() + triangle_.bytes() + packed_.bytes() + window_scratch_.bytes() +
         picks_.size() * sizeof(int);
}

}  // namespace deepcgs::detail
