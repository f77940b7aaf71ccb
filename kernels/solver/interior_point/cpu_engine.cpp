#include "kernels/solver/interior_point/cpu_engine.hpp"

#include <algorithm>

#include "kernels/base/interrupt.hpp"
#include "kernels/solver/interior_point/kkt_rows.hpp"

namespace deepcgs::detail {
namespace {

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
      triangle_(AlignedArray::uninitialised(Triangle::packed_size(matrices.shape().kkt_order()))),
      scratch_(scratch_size(matrices)),
      picks_(matrices.shape().stride()) {
  instance_.shape = matrices.shape();
  instance_.tolerances = tolerances;
  instance_.work = work_.data();
  instance_.picks = picks_.data();
  instance_.kkt = {triangle_.data(), 0};
}

const Instance& CpuEngine::take(const BatchView& batch, int job, const CompressedRows* compressed) {
  compressed_ = compressed;
  const Job taken = batch.jobs[job];
  matrix_ = &(*matrices_)[taken.matrix];
  if (taken.kept != nullptr) gather(taken);
  instance_.matrix = matrix_->view();
  instance_.gram = taken.gram;
  instance_.warm = taken.warm;
  instance_.linear = taken.linear;
  instance_.posed = batch.problem(job);
  instance_.solution = batch.solution(taken.state);
  instance_.outcome = batch.outcomes + taken.state;
  instance_.progress = &progress_;
  return instance_;
}

void CpuEngine::gather(const Job& job) {
  const int rows = instance_.rows();
  const Offset stride = padded(rows);
  if (gathered_.scale.size() < rows + job.kept_count()) {
    gathered_.a = AlignedArray::uninitialised(stride * job.kept_count());
    gathered_.scale = AlignedArray::uninitialised(rows + job.kept_count());
  }
  gathered_.columns = job.kept_count();
  gathered_roots_.clear();
  std::copy_n(matrix_->scale.data(), rows, gathered_.scale.data());
  for (int k = 0; k < job.kept_count(); ++k) {
    std::copy_n(&matrix_->a[job.kept[k] * stride], stride, &gathered_.a[k * stride]);
    gathered_.scale[rows + k] = matrix_->scale[rows + job.kept[k]];
  }
  matrix_ = &gathered_;
}

void CpuEngine::multiply_a(Vector from, Vector to) {
  const Instance& in = instance_;
  ++profile_.products;
  timed(kProducts,
        [&] { matrix_->multiply(in.rows(), in[from] + in.rows(), in[to], scratch_.data()); });
}

void CpuEngine::multiply_at(Vector from, Vector to) {
  const Instance& in = instance_;
  ++profile_.products;
  timed(kProducts, [&] {
    matrix_->multiply_transposed(in.rows(), in[from], in[to] + in.rows(), scratch_.data());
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
  timed(kAssembly,
        [&] { std::fill_n(triangle_.data(), Triangle::packed_size(instance_.order()), 0.0); });
}

// Columns with squared penalties have the same weights in every iteration, so their sum of outer
// products is cached.
void CpuEngine::assemble_gathered(const OuterProducts& products) {
  const std::span roots(products.root, gathered_.columns);
  if (!std::ranges::equal(roots, gathered_roots_)) {
    if (gathered_sum_.size() == 0) gathered_sum_ = AlignedArray(triangle_.size());
    std::fill_n(gathered_sum_.data(), gathered_sum_.size(), 0.0);
    routines_->add_outer_products(products, scratch_.data(), gathered_sum_.data());
    gathered_roots_.assign(roots.begin(), roots.end());
  }
  routines_->add_scaled(1, gathered_sum_.data(), triangle_.data(),
                        static_cast<int>(triangle_.size()));
}

void CpuEngine::assemble(const OuterProducts& products) {
  const Instance& in = instance_;
  if (matrix_ == &gathered_ && in.scaled().diagonal()[in.rows()] > 0)
    return assemble_gathered(products);
  // A Fourier transform's rounding error is relative to the whole signal, and not to each entry.
  // Once a factorisation has broken down, possibly for that reason, the direct sum is used instead.
  const std::optional<SpectralGram>& spectral = matrix_->gram;
  if (!compressing_ && spectral && progress_.shift <= kLeastShift &&
      spectral->cost() < assembly_flops(in.order(), progress_.vectors)) {
    // The transform includes every column at no further cost.
    if (progress_.has_working_set()) RowForm::write_roots(SerialTeam{}, in, 0);
    spectral->add_to(triangle_.data(), products.root, scratch_.data());
    ++profile_.transforms;
    return;
  }
  if (compressing_) compressed_->compress_base(in);
  if (progress_.has_working_set()) {
    routines_->add_scaled(progress_.level, compressing_ ? compressed_->gram() : in.gram->gram,
                          triangle_.data(),
                          static_cast<int>(Triangle::packed_size(products.order)));
  }
  routines_->add_outer_products(products, scratch_.data(), triangle_.data());
}

void CpuEngine::factorise_with(OuterProducts products) {
  compressing_ = compressed_ != nullptr && progress_.has_working_set();
  if (compressing_) products = compressed_->compress(products);
  const int order = products.order;
  if (!progress_.reflects()) {
    timed(kAssembly, [&] { assemble(products); });
    profile_.flops += assembly_flops(order, progress_.vectors);
  }
  timed(kFactorisation, [&] {
    progress_.rejected = !routines_->cholesky(triangle_.data(), order, progress_.shift);
  });
  profile_.flops += cholesky_flops(order);
  if (progress_.reflects() && !progress_.rejected) {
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
    double* scratch = scratch_.data();
    if (!compressing_)
      return routines_->cholesky_solve(triangle_.data(), in.order(), in.reduced(), scratch);
    compressed_->restrict(in.reduced(), scratch);
    routines_->cholesky_solve(triangle_.data(), compressed_->order(), in.reduced(), scratch);
    compressed_->extend(in.reduced(), scratch);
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
