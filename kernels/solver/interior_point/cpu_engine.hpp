#pragma once

// The interior-point engine of one CPU thread. It holds one instance at a time, which keeps that
// instance in cache and makes its answer independent of the rest of the batch.

#include <chrono>
#include <vector>

#include "kernels/dense/cpu/dense.hpp"
#include "kernels/solver/interior_point/compressed_rows.hpp"
#include "kernels/solver/interior_point/kkt_form.hpp"
#include "kernels/solver/matrix_set.hpp"
#include "kernels/solver/path.hpp"

namespace deepcgs::detail {

class CpuEngine {
 public:
  CpuEngine(const MatrixSet& matrices, const Tolerances& tolerances);

  /// Points the engine at a job. A working set's factor may use the compressed rows.
  const Instance& take(const BatchView& batch, int job, const CompressedRows* compressed = nullptr);

  const Windows* windows() const { return matrix_->windows ? &*matrix_->windows : nullptr; }
  double* window_scratch() const { return scratch_.data(); }

  template <class Stage>
  void each(const Stage& stage) {
    timed(kStages, [&] { run(stage); });
  }
  void multiply_a(Vector from, Vector to);
  void multiply_at(Vector from, Vector to);
  void multiply_p(Vector from, Vector to);
  void clear_kkt();
  template <ReducedKkt Form>
  void factorise(Form /*form*/) {
    factorise_with(Form::outer_products(instance_));
  }
  void solve_reduced();
  void absorb_dropped_rows() const {
    if (compressing_) compressed_->absorb_miss(instance_, scratch_.data());
  }
  template <class Round>
  void while_refining(const Round& run) const {
    for (int round = 1; progress_.refining && !progress_.rejected; ++round) run(round);
  }
  int retire_finished() const;
  bool needs_factor() const { return !progress_.factor_holds; }
  bool needs_predictor() const { return !instance_.linear; }
  Progress first_progress() const { return progress_; }

  template <class Work>
  void timed(Activity activity, const Work& work) {
    if (!profiling_) return work();
    const auto start = std::chrono::steady_clock::now();
    profiling_ = false;  // Nested activities count towards the outer one.
    work();
    profiling_ = true;
    profile_.seconds[activity] +=
        std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
  }
  void start_profile();
  const Profile& profile() const { return profile_; }
  std::size_t bytes() const;

 private:
  /// Runs a stage with all its calls inlined, so that it computes only the parts of a Linearisation
  /// that it uses. No store to the workspace can change the local copy of the instance, so the
  /// copy's pointers stay in registers.
  template <class Stage>
  [[gnu::flatten, gnu::noinline]] void run(const Stage& stage) const {
    const Instance in = instance_;
    stage(SerialTeam{}, in);
  }
  void gather(const Job& job);
  void assemble_gathered(const OuterProducts& products);
  void assemble(const OuterProducts& products);
  void factorise_with(OuterProducts products);

  const MatrixSet* matrices_;
  const DenseRoutines* routines_ = &dense_routines();
  const ScaledMatrix* matrix_ = nullptr;
  ScaledMatrix gathered_;  ///< The matrix of a job that has kept only some columns.
  /// The last sum of outer products of gathered_, and the weights (roots) that its columns had in
  /// that sum.
  AlignedArray gathered_sum_;
  std::vector<double> gathered_roots_;
  const CompressedRows* compressed_ = nullptr;
  bool compressing_ = false;  ///< The present factor covers the compressed rows.
  AlignedArray work_;
  AlignedArray triangle_;
  AlignedArray scratch_;
  std::vector<int> picks_;
  Progress progress_;
  Instance instance_{};
  bool profiling_ = false;
  Profile profile_;
};

}  // namespace deepcgs::detail
