#pragma once

// The interface of a control method. A new method implements these three classes, or derives from
// QpProgram if each step is a QP, and adds a line to make_program().

#include <memory>
#include <span>

#include "deepcgs/controller.hpp"
#include "kernels/control/condensed_loops.hpp"
#include "src/backend/choice.hpp"
#include "src/control/setup/bank.hpp"
#include "src/control/setup/needs.hpp"
#include "src/control/setup/query.hpp"
#include "src/solver/batch_solver.hpp"

namespace deepcgs::detail {

/// The controllers of a batch of closed loops. Their ports are in the back end's memory.
class LoopBatch {
 public:
  virtual ~LoopBatch() = default;
  /// Which of a joined program's banks each loop uses. It must precede the tunings.
  virtual void set_banks(std::span<const int> /*banks*/) {}
  /// A flat LoopTuning for each loop.
  virtual void set_tunings(std::span<const double> tunings) = 0;
  /// Makes the next step the first of a new loop.
  virtual void restart() = 0;
  /// What the loops remember of their switches and their plans, which a batch of the same method
  /// and bank can take over. Warm starts are no part of it.
  virtual std::vector<double> memory() const = 0;
  /// Throws InputError if it has the wrong size.
  virtual void recall(std::span<const double> memory) = 0;
  /// For a single loop, before its tunings: makes ready for read_plan().
  virtual void keep_predictions() {}
  /// The first loop's plan, from its last step. It leaves `prediction` as it is after a fallback.
  virtual void read_plan(Eigen::MatrixXd& plan, Eigen::MatrixXd& prediction) = 0;
  /// Advances the first `loops` loops by one sample.
  virtual void step(const LoopPorts& ports, int loops) = 0;
  /// Null unless the back end can take steps by itself; see RunAhead.
  virtual const CondensedLoops* condensed() const { return nullptr; }
  /// The rest of the step, for the loops that have stalled in it. The ports stop all others.
  virtual void complete_step(const LoopPorts& /*ports*/, int /*loops*/) {}
  /// Null for a method that solves no QP.
  virtual BatchSolver* solver() { return nullptr; }
};

/// An optimum, and the weights on its planned inputs and outputs in the sum to differentiate.
struct Direction {
  const Optimum* optimum;
  Eigen::MatrixXd du;
  Eigen::MatrixXd dy;
};

/// By the arrays of a PosedQuery.
struct QueryGradient {
  std::vector<double> u_ini;
  std::vector<double> y_ini;
  std::vector<double> reference;
  std::vector<double> tuning;
  std::vector<double> forecast;
  Status status;
};

/// Solves batches of single steps, each from a cold start.
class Planner {
 public:
  virtual ~Planner() = default;
  virtual std::vector<Plan> solve(std::span<const PosedQuery> queries) = 0;
  /// For optima of its own program. A method that solves no QP has none.
  virtual std::vector<QueryGradient> gradients(std::span<const Direction> /*directions*/) {
    return {};
  }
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
  /// What a GPU needs for each loop beyond that.
  virtual std::size_t device_bytes_per_loop() const { return 0; }
  /// False for a method that does its work on the host, whatever the back end.
  virtual bool runs_on_device() const { return false; }

  /// Whether g can be eliminated; see condense().
  virtual bool condenses() const { return false; }
  /// Whether the two differ only in their data, so that join_programs() takes them.
  virtual bool joins(const Program& /*other*/) const { return false; }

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
ProgramMaker make_deepc_program, make_causal_program, make_online_program, make_koopman_program,
    make_rokdeepc_program;

/// One program for the loops of them all. Its banks are theirs, in order.
std::shared_ptr<const Program> join_programs(std::vector<std::shared_ptr<const Program>> parts);

inline std::shared_ptr<const Program> make_program(const std::shared_ptr<const Bank>& bank,
                                                   const ControllerOptions& options, Needs needs) {
  ProgramMaker* make = make_deepc_program;
  if (options.regulariser == Regulariser::causal) make = make_causal_program;
  if (options.online_columns > 0) make = make_online_program;
  if (options.method == Method::koopman) make = make_koopman_program;
  if (options.method == Method::rokdeepc) make = make_rokdeepc_program;
  return make(bank, options, std::move(needs));
}

}  // namespace deepcgs::detail
