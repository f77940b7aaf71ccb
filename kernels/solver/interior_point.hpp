#pragma once

// The interior-point loop: Mehrotra's predictor-corrector with primal and dual proximal terms.
//
// An engine holds the instances in flight, and provides:
//   each(stage)             runs a stage with one team for every active instance
//   multiply_a(from, to)    rows of `to` ← A · columns of `from`
//   multiply_at(from, to)   columns of `to` ← Aᵀ · rows of `from`
//   multiply_p(from, to)    columns of `to` ← P · columns of `from`, if there is a shared P
//   clear_kkt()             zeroes the KKT triangle
//   factorise()             adds the outer products, factorises, and sets `rejected` on a breakdown
//   solve_reduced()         kReduced ← the factorised matrix's inverse times kReduced
//   any_refining()          whether an active instance wants another correction
//   retire_finished()       drops finished instances, and returns how many are left
//   first_progress()        for the table of iterations

#include <chrono>

#include "kernels/solver/assess.hpp"
#include "kernels/solver/kkt_matrix.hpp"
#include "kernels/solver/newton.hpp"
#include "kernels/solver/step.hpp"

namespace deepcgs::detail {

/// Prints one line of the verbose table, after a heading at iteration zero.
void print_iteration(const Progress& progress);

inline Tolerances tolerances_of(const SolverSettings& settings) {
  return {settings.eps_abs, settings.eps_rel, settings.max_iterations, settings.screening};
}

class Deadline {
 public:
  explicit Deadline(double seconds) : seconds_(seconds) {
    if (is_finite(seconds)) start_ = Clock::now();
  }
  bool passed() const {
    return is_finite(seconds_) &&
           std::chrono::duration<double>(Clock::now() - start_).count() >= seconds_;
  }

 private:
  using Clock = std::chrono::steady_clock;
  double seconds_;
  Clock::time_point start_;
};

template <class Engine>
void solve_newton_system(Engine& engine, bool row_form, bool corrector) {
  engine.each(PoseNewtonSystem{corrector});
  for (int round = 0;; ++round) {
    if (row_form) {
      engine.multiply_a(kStepX, kImage);
    } else {
      engine.multiply_at(kStepY, kImage);
      if (round > 0) engine.multiply_p(kStepX, kStepPx);
    }
    engine.each(MeasureNewtonError{round, corrector});
    if (round > 0 && !engine.any_refining()) return;
    engine.solve_reduced();
    engine.each(ChooseDirection{round});
    if (row_form) {
      engine.multiply_at(kDirection, kImage);
    } else {
      engine.multiply_a(kDirection, kImage);
      if (round > 0) engine.multiply_p(kDirection, kDirectionPx);
    }
    engine.each(CorrectStep{});
  }
}

template <class Engine>
void interior_point(Engine& engine, bool row_form, const Deadline& deadline, bool verbose) {
  engine.each(Start{});
  while (true) {
    engine.multiply_a(kX, kProduct);
    engine.multiply_at(kY, kProduct);
    engine.multiply_p(kX, kPx);
    engine.each(Assess{deadline.passed()});
    if (verbose) {
      const Progress first = engine.first_progress();
      print_iteration(first);
      verbose = first.phase != Phase::finished;
    }
    if (engine.retire_finished() == 0) return;

    engine.clear_kkt();
    engine.each(Linearise{});
    engine.factorise();
    engine.each(RegulariseIfRejected{});

    solve_newton_system(engine, row_form, false);
    engine.each(ChooseCentring{});
    solve_newton_system(engine, row_form, true);
    engine.each(TakeStep{});
  }
}

}  // namespace deepcgs::detail
