#pragma once

#include <memory>
#include <span>

#include "kernels/control/control_step.hpp"
#include "src/control/condensed_loops.hpp"
#include "src/control/kernel_loops.hpp"
#include "src/control/program.hpp"
#include "src/solver/backend.hpp"

namespace deepcgs::detail {

/// The controllers of a batch of closed loops, with all their state in the back end's memory.
class LoopBatch {
 public:
  LoopBatch(Backend& backend, std::shared_ptr<const Program> program,
            const SolverSettings& settings, int loops);

  /// An estimate, without the solver's workspace.
  static std::size_t bytes_per_loop(const Program& program);

  /// A flat LoopTuning for each loop.
  void set_tunings(std::span<const double> tunings);
  /// Makes the next step the first of a new loop.
  void restart();
  /// Takes over the schedulers and plans of a batch on the same bank.
  void continue_from(const LoopBatch& other);
  /// Advances the first `loops` loops by one sample.
  void step(const LoopPorts& ports, int loops);

  /// Null for RoKDeePC.
  BatchSolver* solver() const { return solver_.get(); }

 private:
  Backend* backend_;
  std::shared_ptr<const Program> program_;
  Buffer<RowRole> roles_;
  Buffer<int> input_rows_;
  Buffer<int> relative_;
  Buffer<int> signal_sources_;
  Buffer<double> lower_;
  Buffer<double> upper_;
  Buffer<double> span_;
  Buffer<double> tunings_;
  Buffer<LoopMemory> memories_;
  Buffer<double> arrays_;
  Buffer<const double*> shortcuts_;
  Buffer<LiftedVariable> variables_;
  Buffer<Monomial> monomials_;
  Buffer<double> response_;
  std::unique_ptr<BatchSolver> solver_;
  std::unique_ptr<KernelLoops> kernel_loops_;
  std::unique_ptr<CondensedLoops> condensed_;
  ControlView view_;
};

}  // namespace deepcgs::detail
