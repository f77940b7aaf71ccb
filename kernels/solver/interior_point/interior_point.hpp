#pragma once

// The interior-point loop: Mehrotra's predictor-corrector with primal and dual proximal terms.

#include <cstdio>

#include "kernels/base/deadline.hpp"
#include "kernels/solver/interior_point/assess.hpp"

#include "kernels/solver/interior_point/kkt_columns.hpp"
#include "kernels/solver/interior_point/kkt_rows.hpp"
#include "kernels/solver/interior_point/newton.hpp"

namespace deepcgs::detail {

/// One round of a Newton solve, which corrects the step and measures its remaining error.
template <ReducedKkt Form, class Engine>
struct NewtonRound {
  Engine& engine;
  bool corrector;

  void operator()(int round) const {
    engine.solve_reduced();
    engine.each(ChooseDirection<Form>{round});
    Form::multiply_direction(engine, round > 0);
    engine.each(CorrectStep<Form>{});
    Form::multiply_step(engine, true);
    engine.each(MeasureNewtonError<Form>{round + 1, corrector});
  }
};

/// A back end's side of the interior-point method. It holds the instances that are being solved,
/// and each call acts on all of them that are still active.
template <class Engine, class Form>
concept InteriorPointEngine = ReducedKkt<Form> && requires(Engine& engine, Vector from, Vector to) {
  engine.each(Start{});          // Runs a stage, with one team for each instance.
  engine.multiply_a(from, to);   // The rows of `to` ← A · the columns of `from`.
  engine.multiply_at(from, to);  // The columns of `to` ← Aᵀ · the rows of `from`.
  engine.multiply_p(from, to);   // The columns of `to` ← P · those of `from`, if there is a P.
  engine.clear_kkt();
  // Adds the outer products and factorises. Sets `rejected` on a breakdown.
  engine.factorise(Form{});
  engine.solve_reduced();        // Solves with the KKT matrix, in place in Instance::reduced().
  engine.absorb_dropped_rows();  // Allows for rows that the factor omits; see compressed_rows.hpp.
  // Runs the rounds from 1 on, for each instance for as long as it is refining.
  engine.while_refining(NewtonRound<Form, Engine>{engine, true});
  { engine.retire_finished() } -> std::same_as<int>;  // Returns the number still unfinished.
  // These may return false for linear jobs, to save work. True is always correct.
  { engine.needs_factor() && engine.needs_predictor() } -> std::same_as<bool>;
  { engine.first_progress() } -> std::same_as<Progress>;
};

/// Prints one line of the verbose table, after a heading at iteration zero.
inline void print_iteration(const Progress& progress) {
  if (progress.iterations == 0) {
    std::fprintf(stderr, "iter %16s %9s %9s %9s %9s %8s %8s %6s\n", "objective", "primal", "dual",
                 "gap", "mu", "rho", "delta", "step");
  }
  const Outcome& now = progress.current;
  std::fprintf(stderr, "%4d %16.9e %9.2e %9.2e %9.2e %9.2e %8.1e %8.1e %6.4f%s\n",
               progress.iterations, now.objective, now.primal_residual, now.dual_residual, now.gap,
               progress.mu / progress.cost_scale,
               progress.primal_regularisation + progress.column_regularisation,
               progress.dual_regularisation, progress.stepped ? progress.step : 0.0,
               progress.reflects() ? " orthogonal" : "");
}

template <ReducedKkt Form, InteriorPointEngine<Form> Engine>
void solve_newton_system(Engine& engine, bool corrector) {
  const NewtonRound<Form, Engine> correct{engine, corrector};
  engine.each(PoseNewtonSystem<Form>{corrector});
  Form::multiply_step(engine, false);
  engine.each(MeasureNewtonError<Form>{0, corrector});
  correct(0);
  engine.while_refining(correct);
}

template <ReducedKkt Form, InteriorPointEngine<Form> Engine>
void iterate(Engine& engine, const Deadline& deadline, bool verbose) {
  engine.each(Start{});
  for (int printed = -1;;) {
    engine.multiply_a(kX, kProduct);
    engine.multiply_at(kY, kProduct);
    engine.multiply_p(kX, kPx);
    engine.each(Assess{deadline.passed()});
    if (verbose) {
      const Progress first = engine.first_progress();
      if (first.iterations > printed) print_iteration(first);
      printed = first.iterations;
      verbose = first.phase != Phase::finished;
    }
    if (engine.retire_finished() == 0) return;

    if (engine.needs_factor()) {
      engine.clear_kkt();
      engine.each(Linearise<Form>{});
      engine.factorise(Form{});
      engine.each(RegulariseIfRejected{});
    }
    if (engine.needs_predictor()) {
      solve_newton_system<Form>(engine, false);
      engine.each(ChooseCentring{});
    }
    solve_newton_system<Form>(engine, true);
    engine.each(TakeStep{});
  }
}

template <class Engine>
void interior_point(Engine& engine, const Shape& shape, const Deadline& deadline, bool verbose) {
  if (shape.row_form) return iterate<RowForm>(engine, deadline, verbose);
  iterate<ColumnForm>(engine, deadline, verbose);
}

}  // namespace deepcgs::detail
