#pragma once

// The interface of a control method. A new method implements these three classes, or derives from
// QpProgram if each step is a QP, and adds a line to make_program().

#include <memory>
#include <span>

#include "deepcgs/controller.hpp"
#include "kernels/control/control_step.hpp"
#include "src/control/setup/bank.hpp"
#include "src/control/setup/needs.hpp"
#include "src/control/setup/query.hpp"
#include "src/solver/batch_solver.hpp"

namespace deepcgs::detail {

/// The controllers of a batch of closed loops. Their ports are in the back end's memory.
class LoopBatch {
 public:
  virtual ~LoopBatch() = default;
  /// A flat LoopTuning for each loop.
  virtual void set_tunings(std::span<const double> tunings) = 0;
  /// Makes the next step the first of a new loop.
  virtual void restart() = 0;
  /// Takes over what it can of the state of a batch of the same method, on the same bank.
  virtual void continue_from(const LoopBatch& /*other*/) {}
  /// Advances the first `loops` loops by one sample.
  virtual void step(const LoopPorts& ports, int loops) = 0;
  /// Null for a method that solves no QP.
  virtual BatchSolver* solver() { return nullptr; }
};

/// Solves batches of single steps, each from a cold start.
class Planner {
 public:
  virtual ~Planner() = default;
  virtual std::vector<Plan> solve(std::span<const PosedQuery> queries) = 0;
};

/// What a method makes of a bank. It is immutable, and shared by the loops and planners that it
/// makes, which keep what they need of it alive.
class Program : public std::enable_shared_from_this<Program> {
 public:
  Program(std::shared_ptr<const Bank> bank, Needs needs)
      : bank_(std::move(bank)), needs_(std::move(needs)) {}
  virtual ~Program() = default;

  const Bank& bank() const { return *bank_; }
  const Dimensions& dimensions() const { return bank_->d; }
  const Needs& needs() const { return needs_; }

  virtual std::unique_ptr<LoopBatch> make_loops(Backend& backend, const SolverSettings& settings,
                                                int loops) const = 0;
  virtual std::unique_ptr<Planner> make_planner(Backend& backend,
                                                const SolverSettings& settings) const = 0;
  /// Estimates of its own memory, and of each loop's without the solver's workspace.
  virtual std::size_t bytes() const = 0;
  virtual std::size_t bytes_per_loop() const = 0;

 protected:
  template <class Derived>
  std::shared_ptr<const Derived> shared_as() const {
    return std::static_pointer_cast<const Derived>(shared_from_this());
  }

 private:
  std::shared_ptr<const Bank> bank_;
  Needs needs_;
};

using ProgramMaker = std::shared_ptr<const Program>(const std::shared_ptr<const Bank>& bank,
                                                    const ControllerOptions& options, Needs needs);
ProgramMaker make_deepc_program, make_koopman_program, make_rokdeepc_program;

inline std::shared_ptr<const Program> make_program(const std::shared_ptr<const Bank>& bank,
                                                   const ControllerOptions& options, Needs needs) {
  ProgramMaker* make = make_deepc_program;
  if (options.method == Method::koopman) make = make_koopman_program;
  if (options.method == Method::rokdeepc) make = make_rokdeepc_program;
  return make(bank, options, std::move(needs));
}

}  // namespace deepcgs::detail
